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


@dataclass
class SimulatedWindows:
    """Twelve months in which every tenth stock has a large alpha.

    With real `data` or `scores`, the stocks get their symbols and the year ends where they do.
    """

    rules: WindowRules
    lookback: int | None = None
    data: Mapping[str, DatedValues] = field(default_factory=dict)
    scores: DatedValues | None = None
    simulated_fields: list[str] = field(default_factory=list)
    _pasts: dict[int, tuple[Market, Memo]] = field(default_factory=dict)

    def window(self, month: int, stocks: int = _STOCKS, days: int | None = None) -> Window:
        rng = np.random.default_rng(month)
        end = (self._last_month() - 12 + month).end_time.normalize()
        index = pd.bdate_range(end=end, periods=days or 21)
        if self.lookback and not days:
            index = pd.bdate_range(window_start(end, self.lookback), end)
        return self.with_tables(*self._returns(index, stocks, rng))

    def _returns(
        self, index: pd.DatetimeIndex, stocks: int, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        names = ["MARKET", "SIZE", "VALUE"]
        factors = pd.DataFrame(rng.normal(0, 0.01, (len(index), 3)), index, names)
        symbols = self._symbols()[:stocks]
        betas = rng.normal([[1], [0], [0]], 0.3, (3, len(symbols)))
        alphas = 0.02 / (self.lookback or 1) * (np.arange(len(symbols)) % 10 == 0)
        noise = rng.normal(0, rng.uniform(0.005, 0.02, len(symbols)), (len(index), len(symbols)))
        returns = pd.DataFrame(alphas + factors.to_numpy() @ betas + noise, index, symbols)
        return returns, factors

    def with_tables(self, returns: pd.DataFrame, factors: pd.DataFrame) -> Window:
        """A window whose bars follow from `returns`."""
        date, symbols = returns.index[-1], returns.columns
        rng = np.random.default_rng(date.toordinal())
        tables = _bars(returns, rng)
        data = {name: own.as_of(day_number(date), symbols)[0] for name, own in self.data.items()}
        data |= {name: rng.lognormal(2, 1, len(symbols)) for name in self.simulated_fields}
        tables["data"] = pd.DataFrame(data, symbols)
        if (count := len(self.simulated_fields)) not in self._pasts:
            self._pasts[count] = self._market(), Memo()
        market, memo = self._pasts[count]
        past = Past(market, self.rules, date, memo=memo)
        return Window(returns, factors, date, _tables=tables, _past=past)

    def _market(self) -> Market:
        """What `window.ago` and a Learner look back on."""
        rng, end = np.random.default_rng(0), self._last_month().end_time.normalize()
        months = self.rules.lookback + (self.rules.history or 0) + 26
        days = pd.bdate_range(window_start(end, months), end)
        returns, factors = self._returns(days, _STOCKS, rng)
        bars, symbols = _bars(returns, rng), returns.columns
        fields = {
            name: pd.DataFrame(rng.lognormal(2, 1, returns[::21].shape), days[::21], symbols)
            for name in self.simulated_fields
        }
        return Market(
            stocks=tuple(symbols),
            factors=factors,
            benchmark=factors.iloc[:, 0].cumsum().map(np.exp),
            risk_free=pd.Series(0.0, days),
            data={**self.data, **read_stock_data(fields or (), DataSettings()).fields},
            **bars,
        )

    def _real(self) -> list[DatedValues]:
        return [*self.data.values(), *filter(None, [self.scores])]

    def _symbols(self) -> list[str]:
        known = [set(own.symbols) for own in self._real()]
        if not known:
            return [f"S{number:02}" for number in range(_STOCKS)]
        return sorted(set.intersection(*known) or set.union(*known))

    def _last_month(self) -> pd.Period:
        last = [int(own.dates[-1]) for own in self._real() if own.is_dated]
        return pd.Period(pd.Timestamp(min(last), unit="D") if last else "2020-12", "M")


def _bars(returns: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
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
