"""Backtrader's broker with this package's cost model."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from sparsefolio.brokers import costs as model
from sparsefolio.brokers.fills import book_fill
from sparsefolio.brokers.quoting import settle_for_cash
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.settings.run import CostSettings


class _MarketOrder(bt.Order):  # type: ignore[misc]
    """A Backtrader order without the costly set-up for stops, limits and expiry."""

    p = bt.Order.params()
    exectype = bt.Order.Market
    tradeid = 0

    @classmethod
    def make(
        cls, owner: bt.Strategy, feed: Any, shares: float, info: dict[str, Any]
    ) -> "_MarketOrder":
        order = object.__new__(cls)
        order.ref = next(cls.refbasis)
        order.status = cls.Accepted
        order.owner = owner
        order.data = feed
        order.size = shares
        order.info = info
        order.ordtype = cls.Buy if shares > 0 else cls.Sell
        order.executed = bt.OrderData(remsize=shares)
        return order


class SimulatedBroker(bt.brokers.BackBroker):  # type: ignore[misc]
    """Fills a rebalance's orders whole at the open, after slippage."""

    cash: float
    params = (("costs", None), ("opening_positions", None))

    def init(self) -> None:
        super().init()
        self._costs: CostSettings = self.p.costs or CostSettings()
        self.positions.update(self.p.opening_positions or {})

    def quote(self, feeds: Sequence[Any], prices: Floats, has_bar: Bools) -> model.Quotes:
        volumes = np.array([feed.volume[0] for feed in feeds])
        return model.quotes(self._costs, prices, volumes, has_bar)

    def cash_after_sales(self, proceeds: float) -> tuple[float, bool]:
        return float(self.cash) + proceeds, True

    def write_off(self, owner: bt.Strategy, feed: Any, price: float) -> None:
        settle_for_cash(self, owner, feed, price)

    def pay_interest(self, amount: float) -> None:
        self.cash += amount

    def place(self, owner: bt.Strategy, feed: Any, shares: float, quoted: float) -> bt.Order:
        order = _MarketOrder.make(owner, feed, shares, {"quoted": quoted})
        order.addcomminfo(self.comminfo[None])
        self.pending.append(order)
        return order

    def next(self) -> None:
        """Like BackBroker's, but without its daily passes for interest and futures margins."""
        if self.pending:
            self._fill_pending()
        invested = 0.0
        for feed, position in self.positions.items():
            if position.size:
                invested += position.size * feed.close[0]
        self._valuemkt = self._valuemktlever = invested
        self._value = self._valuelever = self.cash + invested
        self._fundval = self._value / self._fundshares

    def _fill_pending(self) -> None:
        orders = list(self.pending)
        self.pending.clear()
        rows = [(order.size, order.data.open[0], order.data.volume[0]) for order in orders]
        shares, opens, volumes = np.array(rows).T
        prices = model.fill_prices(self._costs, shares, opens, volumes)
        charges = model.commissions(self._costs, shares, prices)
        for order, price, commission in zip(orders, prices.tolist(), charges.tolist(), strict=True):
            self._fill(order, price, commission)
            # An ended order changes no more, so it needs no copy.
            self.notifs.append(order)

    def _fill(self, order: bt.Order, price: float, commission: float) -> None:
        """Book the order, or refuse it if it buys a stock that the cash does not cover."""
        feed = order.data
        cash_after = self.cash - (order.size * price + commission)
        # Borrow fees or a squeeze can overdraw the account, which must not trap a position.
        if cash_after >= 0 or order.size < 0 or self.positions[feed].size < 0:
            self.cash = cash_after
            book_fill(order, self.positions[feed], feed.datetime[0], order.size, price, commission)
            order.executed.markpending()
        else:
            order.margin()
