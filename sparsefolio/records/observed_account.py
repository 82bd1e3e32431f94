"""The account of any Backtrader strategy, as an analyzer sees it bar by bar."""

import dataclasses
import datetime as dt
from typing import Any, Literal, NamedTuple

import backtrader as bt
import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol
from sparsefolio.numerics.arrays import Floats
from sparsefolio.strategies.feed_days import FeedDays, is_daily
from sparsefolio.strategies.journal import Journal, Trade
from sparsefolio.verdict.rival import Positions

_LONGEST_BAR = pd.Timedelta(days=4)

_Moment = Literal["previous close", "open", "close"]


class _DayEnd(NamedTuple):
    """The account at a day's last bar. `deposits` is their total so far."""

    value: float
    cash: float
    deposits: float
    units: tuple[float, ...]


class _Fill(NamedTuple):
    """`amount` is negative for a sale. `prices` has every feed's price at the fill's moment."""

    day: dt.date
    symbol: str
    amount: float
    prices: Floats


class ObservedAccount:
    """Collects a strategy's bars, balances and fills. It must never change the run.

    Attributes:
        zone_doubt: A message if a feed's days may be wrong for lack of its time zone.
    """

    def __init__(self, strategy: bt.Strategy) -> None:
        self._strategy = strategy
        self._names: dict[int, str] = {}
        self._feeds: dict[str, Any] = {}
        for number, feed in enumerate(feed for feed in strategy.datas if not feed._clone):
            name = self._names[id(feed)] = feed._name or f"data{number}"
            # A second feed of one name is another time frame of the same stock.
            self._feeds.setdefault(name, feed)
        self._opens: dict[str, dict[dt.date, float]] = {name: {} for name in self._feeds}
        self._closes: dict[str, dict[dt.date, float]] = {name: {} for name in self._feeds}
        self._day_ends: dict[dt.date, _DayEnd] = {}
        self._feed_days = {name: FeedDays(feed) for name, feed in self._feeds.items()}
        self.zone_doubt: str | None = None

        self.trades: list[Trade] = []
        self._fills: list[_Fill] = []
        self._fills_of_this_bar: list[tuple[_Moment, Trade]] = []
        self._last_lengths = np.zeros(len(self._feeds))
        self._last_closes = np.full(len(self._feeds), np.nan)

        broker = strategy.broker
        self._opening_value = float(broker.getvalue())
        self._deposits = 0.0
        self._fund_shares, self._fund_price = broker.get_fundshares(), broker.get_fundvalue()

    @property
    def has_deposits(self) -> bool:
        return any(day_end.deposits for day_end in self._day_ends.values())

    @property
    def has_other_trades(self) -> bool:
        """Whether another strategy on the same broker has traded. Its fills are not seen here."""
        strategies = self._strategy.env.runningstrats
        return any(other._trades for other in strategies if other is not self._strategy)

    def add_fills(self, order: bt.Order) -> None:
        name = self._names.get(id(order.data), order.data._name)
        for fill in order.executed.iterpending():
            units = fill.size * self._multiplier(order.data)
            # A trade gets its date at the end of the bar. Under cheat-on-close the fill's own date
            # is the day before, at whose close the position was not yet held.
            undated = Trade(dt.date.min, name, units, fill.price, fill.comm, 0.0)
            self._fills_of_this_bar.append((_moment_of(order, fill.dt), undated))

    def end_bar(self) -> None:
        today = dt.date.min
        for name, feed in self._feeds.items():
            if len(feed):
                day = self._day_of(name, feed)
                self._opens[name].setdefault(day, feed.open[0])
                self._closes[name][day] = feed.close[0]
                today = max(today, day)
        self._price_fills(today)
        self._count_deposits()
        broker = self._strategy.broker
        units = tuple(self._size(feed) * self._multiplier(feed) for feed in self._feeds.values())
        self._day_ends[today] = _DayEnd(broker.getvalue(), broker.getcash(), self._deposits, units)

    def opens_and_closes(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each as days × feeds."""
        days = pd.DatetimeIndex([*self._day_ends])
        if days.to_series().diff().median() > _LONGEST_BAR:
            raise DataError(
                "The feeds' bars are longer than a day. Give sparsefolio.judge the account's "
                "values, with daily prices."
            )
        return _by_day(self._opens), _by_day(self._closes)

    def account_and_positions(self, market: Market) -> tuple[Account, Positions]:
        """From the close before the first trade. The account's `equity` leaves deposits out."""
        days = pd.DataFrame(self._day_ends.values(), pd.DatetimeIndex([*self._day_ends]))
        value_before = days["value"].shift(fill_value=self._opening_value)
        deposited = days["deposits"].diff().fillna(days["deposits"])
        growth = (days["value"] - deposited) / value_before
        if growth.isna().any():
            raise DataError("The broker's value was NaN. Drop empty rows from each feed.")

        first_row = max(int(days.index.searchsorted(pd.Timestamp(self.trades[0].date))) - 1, 0)
        growth = growth.where(value_before > 0, 1.0).iloc[first_row + 1 :]
        equity = days["value"].iloc[first_row] * np.cumprod(np.r_[1, growth])
        account = Account.from_journal(Journal(trades=self.trades))
        account = dataclasses.replace(
            account,
            equity=days.iloc[first_row:].assign(equity=equity)[["equity", "cash", "value"]],
            rebalance_days=pd.DatetimeIndex(account.trades["date"].unique()),
        )

        closes = _by_day(self._closes)
        units = pd.DataFrame(days["units"].tolist(), days.index, [*self._feeds])
        held = (units * closes.ffill().reindex(days.index)).shift()
        traded = self._rival_gains_of_fills(market, closes)
        positions = Positions(
            held.div(value_before, axis="index"), traded.div(value_before, axis="index")
        )
        return account, positions

    def _day_of(self, name: str, feed: Any) -> dt.date:
        feed_days = self._feed_days[name]
        stamp = feed.datetime[0]
        if self.zone_doubt is None and is_daily(feed):
            self.zone_doubt = feed_days.doubt_about(stamp)
        return feed_days.day_of(stamp)

    def _size(self, feed: Any) -> float:
        """The size of the position in a feed.

        Backtrader's `getposition` would create an empty position. Its broker would then read
        that feed's close on every bar, and a NaN there makes the account's value NaN.
        """
        broker = self._strategy.broker
        if isinstance(broker, bt.brokers.BackBroker):
            position = broker.positions.get(feed)
        else:
            position = broker.getposition(feed)
        return 0.0 if position is None else float(position.size)

    def _price_fills(self, day: dt.date) -> None:
        """Give this bar's fills their day, and the price that every feed had at their moment."""
        lengths = np.array([len(feed) for feed in self._feeds.values()])
        closes = self._current("close")
        if self._fills_of_this_bar:
            opens = self._current("open")
            has_opened = (lengths > self._last_lengths) & (opens > 0)
            prices = {
                "previous close": self._last_closes,
                "open": np.where(has_opened, opens, self._last_closes),
                "close": closes,
            }
            for moment, trade in self._fills_of_this_bar:
                self.trades.append(trade._replace(date=day))
                amount = trade.shares * trade.price
                self._fills.append(_Fill(day, trade.symbol, amount, prices[moment]))
            self._fills_of_this_bar.clear()
        self._last_lengths, self._last_closes = lengths, closes

    def _count_deposits(self) -> None:
        """Backtrader turns a deposit into shares of its fund, at their last price."""
        broker = self._strategy.broker
        self._deposits += (broker.get_fundshares() - self._fund_shares) * self._fund_price
        self._fund_shares, self._fund_price = broker.get_fundshares(), broker.get_fundvalue()

    def _rival_gains_of_fills(self, market: Market, closes: pd.DataFrame) -> pd.DataFrame:
        """Days × symbols: each fill's gain by the close, had it been in all stocks or its fund."""
        names = [*self._feeds]
        is_stock = np.array([find_symbol(name, market.stocks) is not None for name in names])
        fund_columns = {
            name: column for column, name in enumerate(names) if find_symbol(name, market.funds)
        }
        days = pd.DatetimeIndex(closes.index).date
        day_closes = dict(zip(days, closes.reindex(columns=names).to_numpy(), strict=True))
        rows = []
        for fill in self._fills:
            returns = day_closes[fill.day] / np.where(fill.prices > 0, fill.prices, np.nan) - 1
            bought = [fund_columns[fill.symbol]] if fill.symbol in fund_columns else is_stock
            known = returns[bought][~np.isnan(returns[bought])]
            gain = fill.amount * known.mean() if len(known) else 0.0
            rows.append((pd.Timestamp(fill.day), fill.symbol, gain))
        gains = pd.DataFrame(rows, columns=["day", "symbol", "gain"])
        return gains.pivot_table("gain", "day", "symbol", aggfunc="sum")

    def _current(self, line: str) -> Floats:
        feeds = self._feeds.values()
        return np.array([getattr(feed, line)[0] if len(feed) else np.nan for feed in feeds])

    def _multiplier(self, feed: Any) -> float:
        return float(self._strategy.broker.getcommissioninfo(feed).p.mult)


def _moment_of(order: bt.Order, fill_time: float) -> _Moment:
    """When in its bar an order is taken to have filled.

    A limit or a stop fills at an unknown moment, and counts from the bar's close. Any earlier
    price would credit the rival with the very move that set off the order.
    """
    if fill_time < order.data.datetime[0]:
        return "previous close"
    return "open" if order.exectype == bt.Order.Market else "close"


def _by_day(prices: dict[str, dict[dt.date, float]]) -> pd.DataFrame:
    columns = {
        name: pd.Series(by_day.values(), pd.DatetimeIndex([*by_day]))
        for name, by_day in prices.items()
        if by_day
    }
    return pd.DataFrame(columns)
