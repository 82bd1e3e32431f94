"""Windows of made-up stocks, to try a selector on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.decisions.past import Past
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.feeds.stock_data import read_stock_data
from sparsefolio.market.dated_values import DatedValues, day_number
from sparsefolio.market.market import Market
from sparsefolio.plugins.memo import Memo
from sparsefolio.selectors.window import Window, window_start
from sparsefolio.settings.data import DataSettings

_STOCKS = 60
_DAYS_PER_MONTH = 21
_FACTORS = ["MARKET", "SIZE", "VALUE"]


@dataclass
class SimulatedWindows:
    """Twelve months in which every tenth stock has a large alpha.

    With real `data` or `scores`, the stocks get their symbols and the year ends where they do.

    Attributes:
        lookback: The selector's `lookback_months`, if it declares any.
        simulated_fields: The fields of `window.data` that get random numbers. More may be added.
    """

    rules: WindowRules
    lookback: int | None = None
    data: Mapping[str, DatedValues] = field(default_factory=dict)
    scores: DatedValues | None = None
    simulated_fields: list[str] = field(default_factory=list)
    _markets: dict[int, tuple[Market, Memo]] = field(default_factory=dict)

    def window(self, month: int, stocks: int = _STOCKS, days: int | None = None) -> Window:
        """The window of `month`, from 1 to 12, with so many stocks and days."""
        end = (self._last_month() - 12 + month).end_time.normalize()
        if self.lookback and not days:
            index = pd.bdate_range(window_start(end, self.lookback), end)
        else:
            index = pd.bdate_range(end=end, periods=days or _DAYS_PER_MONTH)
        returns, factors = self._random_returns(index, stocks, np.random.default_rng(month))
        return self.with_tables(returns, factors)

    def with_tables(self, returns: pd.DataFrame, factors: pd.DataFrame) -> Window:
        """A window with these returns and factors, with bars that match them, data and a past."""
        date = returns.index[-1]
        symbols = returns.columns
        rng = np.random.default_rng(date.toordinal())
        tables = _random_bars(returns, rng)
        data = {}
        for name, real_field in self.data.items():
            data[name], _ = real_field.as_of(day_number(date), symbols)
        for name in self.simulated_fields:
            data[name] = rng.lognormal(2, 1, len(symbols))
        tables["data"] = pd.DataFrame(data, symbols)
        return Window(returns, factors, date, _tables=tables, _past=self._past(date))

    def _past(self, date: pd.Timestamp) -> Past:
        # Each new simulated field needs a new Market that has it, and so a new Memo.
        field_count = len(self.simulated_fields)
        if field_count not in self._markets:
            self._markets[field_count] = (self._random_market(), Memo())
        market, memo = self._markets[field_count]
        return Past(market, self.rules, date, memo=memo)

    def _random_returns(
        self, index: pd.DatetimeIndex, stocks: int, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Daily log returns from a three-factor model: days × stocks, and days × factors."""
        factors = pd.DataFrame(rng.normal(0, 0.01, (len(index), len(_FACTORS))), index, _FACTORS)
        symbols = self._symbols()[:stocks]
        betas = rng.normal([[1], [0], [0]], 0.3, (len(_FACTORS), len(symbols)))
        has_alpha = np.arange(len(symbols)) % 10 == 0
        alphas = np.where(has_alpha, 0.02 / (self.lookback or 1), 0.0)
        volatilities = rng.uniform(0.005, 0.02, len(symbols))
        noise = rng.normal(0, volatilities, (len(index), len(symbols)))
        returns = pd.DataFrame(alphas + factors.to_numpy() @ betas + noise, index, symbols)
        return returns, factors

    def _random_market(self) -> Market:
        """The Market that `window.ago` and a Learner look back on."""
        rng = np.random.default_rng(0)
        end = self._last_month().end_time.normalize()
        # Beyond the selector's needs: twelve windows, a year since a refit, and two to spare.
        months = self.rules.lookback + (self.rules.history or 0) + 26
        days = pd.bdate_range(window_start(end, months), end)
        returns, factors = self._random_returns(days, _STOCKS, rng)
        bars = _random_bars(returns, rng)
        symbols = returns.columns
        report_days = days[::_DAYS_PER_MONTH]
        shape = (len(report_days), len(symbols))
        tables = {
            name: pd.DataFrame(rng.lognormal(2, 1, shape), report_days, symbols)
            for name in self.simulated_fields
        }
        simulated = read_stock_data(tables or (), DataSettings()).fields
        return Market(
            stocks=tuple(symbols),
            factors=factors,
            benchmark=factors.iloc[:, 0].cumsum().map(np.exp),
            risk_free=pd.Series(0.0, days),
            data={**self.data, **simulated},
            **bars,
        )

    def _real_fields(self) -> list[DatedValues]:
        """The user's fields of `--data`, and the file of scores if there is one."""
        fields = list(self.data.values())
        if self.scores is not None:
            fields.append(self.scores)
        return fields

    def _symbols(self) -> list[str]:
        """The symbols that all real fields share, or else those of any, or else made-up ones."""
        symbol_sets = [set(real_field.symbols) for real_field in self._real_fields()]
        if not symbol_sets:
            return [f"S{number:02}" for number in range(_STOCKS)]
        return sorted(set.intersection(*symbol_sets) or set.union(*symbol_sets))

    def _last_month(self) -> pd.Period:
        """The last month that every dated real field reaches."""
        last_days = [
            int(real_field.dates[-1]) for real_field in self._real_fields() if real_field.is_dated
        ]
        if not last_days:
            return pd.Period("2020-12", "M")
        return pd.Period(pd.Timestamp(min(last_days), unit="D"), "M")


def _random_bars(returns: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    """Tables of days × stocks for each part of a bar. The closes follow the log `returns`."""
    stocks = len(returns.columns)
    close = np.exp(returns.cumsum() - returns.sum()) * rng.uniform(10, 200, stocks)
    opens = close * np.exp(rng.normal(0, 0.005, close.shape) - returns / 2)
    return {
        "close": close,
        "open": opens,
        "high": np.maximum(opens, close) * rng.uniform(1, 1.01, close.shape),
        "low": np.minimum(opens, close) * rng.uniform(0.99, 1, close.shape),
        "volume": rng.lognormal(17 + rng.normal(size=stocks), 0.3, close.shape) / close,
    }
