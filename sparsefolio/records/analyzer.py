"""The verdict on any Backtrader strategy."""

import dataclasses
import datetime as dt
import logging
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import backtrader as bt
import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.assembly.roles import NoMarketError
from sparsefolio.feeds.frames import market_from_frames
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import symbol_key
from sparsefolio.plugins.configuring import name_of
from sparsefolio.records.matched_trades import MatchedTrades
from sparsefolio.records.values import Record, SymbolExposure, judge_values
from sparsefolio.settings.resolve import suggest, validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.strategies.journal import Journal, Trade
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Result
from sparsefolio.verdict.skill import Skill

logger = logging.getLogger(__name__)

_FOR_PRICES = ("factors", "benchmark", "risk_free", "membership", "exclude", "data")
_FOR_THE_TEST = ("log", "open_holdout", "rebalance", "seed", "title")
_ALL_FEEDS = "all feeds"
_LONGEST_BAR = pd.Timedelta(days=4)
_UNCHECKED = "whether the strategy looks ahead, or whether its costs are realistic"


class _Close(NamedTuple):
    """`deposits` is their total so far, and `positions` each feed's signed units."""

    value: float
    cash: float
    deposits: float
    positions: tuple[float, ...]


class SkillAnalyzer(bt.Analyzer):  # type: ignore[misc]
    """Tests whether a strategy picked better than holding all of the Cerebro's feeds.

    The record starts with the first trade. The feeds are held at the strategy's own net exposure,
    and cash from `add_cash` is no return. Afterwards `result` is the Result, or None if there was
    nothing to judge. The parameters are those of `sparsefolio.backtest` with the same names.
    """

    params = tuple((name, None) for name in (*_FOR_PRICES, *_FOR_THE_TEST))

    def __init__(self, **others: object) -> None:
        for name in others:
            hint = suggest(name, (*_FOR_PRICES, *_FOR_THE_TEST))
            raise SettingsError(f"SkillAnalyzer has no parameter {name!r}. {hint}")
        # The account's own costs are not known to the universe, which is therefore held for free.
        free = {"commission_bps": 0, "slippage_bps": 0}
        self._settings = validated(RunSettings, self._given(_FOR_THE_TEST) | free)
        self._research = Research.of(self._settings)
        self.result: Result | None = None

    def start(self) -> None:
        self._feeds = [feed for feed in self.datas if not feed._clone]
        names = [feed._name or f"data{at}" for at, feed in enumerate(self._feeds)]
        # A second feed of one name is another time frame of the same stock.
        self._names = dict(zip(map(id, self._feeds), names, strict=True))
        self._bars: dict[str, dict[dt.date, tuple[float, float]]] = {name: {} for name in names}
        self._feeds = [self._feeds[names.index(name)] for name in self._bars]
        self._closes: dict[dt.date, _Close] = {}
        self._trades: list[Trade] = []
        self._matched = MatchedTrades(dict(zip(self._bars, self._feeds, strict=True)))
        broker = self.strategy.broker
        self._opening, self._deposits = float(broker.getvalue()), 0.0
        self._fund = broker.get_fundshares(), broker.get_fundvalue()

    def notify_order(self, order: bt.Order) -> None:
        name = self._names.get(id(order.data), order.data._name)
        for fill in order.executed.iterpending():
            # Under cheat-on-close a fill bears the day before, at whose close it was not yet held.
            day, units = self.strategy.datetime.date(), fill.size * self._multiplier(order.data)
            self._trades.append(Trade(day, name, units, fill.price, fill.comm, 0.0))
            self._matched.add(order, fill.dt, name, units * fill.price)

    def next(self) -> None:
        broker, today = self.strategy.broker, dt.date.min
        for feed, bars in zip(self._feeds, self._bars.values(), strict=True):
            if len(feed):
                day = feed.datetime.date()
                bars[day] = bars.get(day, (feed.open[0],))[0], feed.close[0]
                today = max(today, day)
        self._matched.end_bar(today)
        # Backtrader turns a deposit into shares of its fund, at their last value.
        shares, price = broker.get_fundshares(), broker.get_fundvalue()
        self._deposits += (shares - self._fund[0]) * self._fund[1]
        self._fund = shares, price
        held = tuple(broker.getposition(feed).size * self._multiplier(feed) for feed in self._feeds)
        self._closes[today] = _Close(broker.getvalue(), broker.getcash(), self._deposits, held)

    def stop(self) -> None:
        try:
            self.result = judge_values(*self._inputs(), self._settings, self._research)
        except DataError as error:
            # The user's own results must not be lost to ours.
            logger.warning("SkillAnalyzer: %s", error)
            unknown = dict.fromkeys((part.name for part in dataclasses.fields(Skill)), math.nan)
            self.rets = unknown | {"passed": False, "doubts": [], "no_verdict": str(error)}
            self.rets["sentence"] = f"No verdict is possible. {error}"
        else:
            (own,) = self.result.strategies.values()
            search = own.search and dataclasses.asdict(own.search)
            self.rets = {**vars(own.skill), "search": search, "sentence": self.result.verdict}
        # optstrategy sends the analyzer between processes.
        del self._feeds, self._bars, self._closes, self._trades, self._matched

    def _inputs(self) -> tuple[Market, Record]:
        if not self._trades:
            raise DataError("The strategy made no trade.")
        opens, closes = (
            pd.DataFrame({name: _series(bars, at) for name, bars in self._bars.items() if bars})
            for at in (0, 1)
        )
        table = pd.DataFrame(self._closes.values(), pd.DatetimeIndex([*self._closes]))
        if table.index.to_series().diff().median() > _LONGEST_BAR:
            raise DataError(
                "The feeds' bars are longer than a day. Give sparsefolio.judge the account's "
                "values, with daily prices."
            )
        market = self._market(closes, opens)
        before = table["value"].shift(fill_value=self._opening)
        growth = (table["value"] - table["deposits"].diff().fillna(table["deposits"])) / before
        if growth.isna().any():
            raise DataError("The broker's value was NaN. Drop empty rows from each feed.")
        positions = pd.DataFrame(table["positions"].tolist(), table.index, [*self._bars])
        held = (positions * closes.ffill().reindex(table.index)).shift()
        rivals = {symbol_key(symbol) for symbol in market.stocks or [str(market.benchmark.name)]}
        traded = self._matched.gains(closes.loc[:, closes.columns.map(symbol_key).isin(rivals)])
        exposure = SymbolExposure(held.div(before, axis=0), traded.div(before, axis=0))
        # The warm-up ends with the close before the first trade.
        first = max(int(table.index.searchsorted(pd.Timestamp(self._trades[0].date))) - 1, 0)
        growth = growth.where(before > 0, 1.0).iloc[first + 1 :]
        equity = table["value"].iloc[first] * np.cumprod(np.r_[1, growth])
        account = Account.from_journal(Journal(trades=self._trades))
        account = dataclasses.replace(
            account,
            equity=table.iloc[first:].assign(equity=equity)[["equity", "cash", "value"]],
            rebalance_days=pd.DatetimeIndex(account.trades["date"].unique()),
        )
        options = {name: repr(value) for name, value in self.strategy.p._getkwargs().items()}
        record = Record(
            name_of(self.strategy),
            account.equity["equity"],
            "a Backtrader strategy",
            " and ".join(self._unchecked()),
            exposure,
            account,
            options={k: v for k, v in options.items() if v != "None" and " at 0x" not in v},
        )
        return market, record

    def _unchecked(self) -> Iterator[str]:
        yield _UNCHECKED
        if self.strategy.env._dooptimize and not self._research.log:
            yield "how many others optstrategy tried (give log= to count them)"

    def _market(self, closes: pd.DataFrame, opens: pd.DataFrame) -> Market:
        """Without an index among the feeds, their mean return is the market's."""
        options = self._given(_FOR_PRICES)
        options.update(open=opens, _needs_stocks=False)
        try:
            return market_from_frames(closes, **options)
        except NoMarketError:
            mean = closes.pct_change(fill_method=None).mean(axis=1).fillna(0.0)
            return market_from_frames(closes, factors=mean.to_frame(_ALL_FEEDS), **options)

    def _multiplier(self, feed: Any) -> float:
        return float(self.strategy.broker.getcommissioninfo(feed).p.mult)

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self.p, name)) is not None}


def _series(bars: dict[dt.date, tuple[float, float]], at: int) -> pd.Series:
    return pd.Series([bar[at] for bar in bars.values()], pd.DatetimeIndex([*bars]))
