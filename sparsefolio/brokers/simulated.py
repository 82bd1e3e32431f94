"""Backtrader's broker with this package's cost model."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from sparsefolio.brokers import costs as model
from sparsefolio.brokers.desk import settle_for_cash
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.settings.run import CostSettings


class _Commission(bt.CommInfoBase):  # type: ignore[misc]
    params = (("stocklike", True), ("commtype", bt.CommInfoBase.COMM_FIXED), ("costs", None))

    def _getcommission(self, size: Any, price: Any, pseudoexec: bool) -> float:
        return float(model.commissions(self.p.costs, size, price))


class SimulatedBroker(bt.brokers.BackBroker):  # type: ignore[misc]
    """Fills market orders whole at the open, moved by the slippage. It is its own Desk."""

    params = (("costs", None), ("opening_positions", None), ("checksubmit", False), ("coo", True))

    def init(self) -> None:
        super().init()
        self._costs: CostSettings = self.p.costs or CostSettings()
        self.addcommissioninfo(_Commission(costs=self._costs))
        self.positions.update(self.p.opening_positions or {})

    def quote(self, feeds: Sequence[Any], prices: Floats, has_bar: Bools) -> model.Quotes:
        volumes = np.array([feed.volume[0] for feed in feeds])
        return model.quotes(self._costs, prices, volumes, has_bar)

    def cash_after_sales(self, proceeds: float) -> tuple[float, bool]:
        return float(self.cash) + proceeds, True

    def write_off(self, owner: bt.Strategy, feed: Any, price: float) -> None:
        settle_for_cash(self, owner, feed, price)

    def next(self) -> None:
        """Like BackBroker's, less its daily passes for interest and futures margins."""
        if self.pending or self._cash_addition:
            super().next()
            return
        invested = 0.0
        for feed, position in self.positions.items():
            if position.size:
                invested += position.size * feed.close[0]
        self._valuemkt = self._valuemktlever = invested
        self._value = self._valuelever = self.cash + invested
        self._fundval = self._value / self._fundshares

    def _try_exec(self, order: bt.Order) -> None:
        if order.exectype != order.Market:
            super()._try_exec(order)
            return
        feed = order.data
        price = model.fill_prices(self._costs, order.size, feed.open[0], feed.volume[0])
        self._execute(order, ago=0, price=float(price))
