"""The orders that a subclass places itself, such as a stop-loss, which a rebalance must count."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import backtrader as bt


class UserOrders:
    """The user's open orders.

    A market order counts as filled. Any other is resting: it may fill at any time, or never.
    """

    def __init__(self) -> None:
        self._orders: list[bt.Order] = []

    def add(self, order: bt.Order) -> None:
        self._orders.append(order)

    def has(self, order: bt.Order) -> bool:
        return any(known.ref == order.ref for known in self._orders)

    def end(self, order: bt.Order) -> None:
        self._orders = [known for known in self._orders if known.ref != order.ref]

    def pending(self) -> dict[str, float]:
        """The signed shares of the market orders, by symbol."""
        return unfilled_shares(self.at_market())

    def at_market(self) -> list[bt.Order]:
        return [order for order in self._open() if is_at_market(order)]

    def sold(self) -> dict[str, float]:
        """The shares that sales of any kind may still take, as negative numbers."""
        return unfilled_shares(order for order in self._open() if order.issell())

    def resting_sales(self, symbol: str) -> list[bt.Order]:
        return [order for order in self._resting() if order.issell() and order.data._name == symbol]

    def reserved_cash(self) -> float:
        """What the resting buys would cost at their own prices."""
        buys = (order for order in self._resting() if order.isbuy())
        return float(sum(order.executed.remsize * order.created.price for order in buys))

    def _open(self) -> Iterator[bt.Order]:
        return (order for order in self._orders if order.alive())

    def _resting(self) -> Iterator[bt.Order]:
        return (order for order in self._open() if not is_at_market(order))


def is_at_market(order: bt.Order) -> bool:
    """Whether the order fills at once. A bracket's child waits for its parent."""
    return order.exectype == bt.Order.Market and order.parent is None


def unfilled_shares(orders: Iterable[bt.Order]) -> dict[str, float]:
    """The signed shares that the orders have yet to fill, by symbol."""
    shares: dict[str, float] = defaultdict(float)
    for order in orders:
        shares[order.data._name] += order.executed.remsize
    return dict(shares)
