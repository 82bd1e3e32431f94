"""A ledger and its outside broker, as a Backtrader broker."""

import collections
import dataclasses
import datetime as dt
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import backtrader as bt
import numpy as np

from sparsefolio.brokers import costs
from sparsefolio.brokers.fills import book_fill
from sparsefolio.brokers.order import Order
from sparsefolio.errors import NeedsAttentionError, TryLaterError
from sparsefolio.feeds.panel import PanelFeed
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.paper.data_checks import is_like_a_split
from sparsefolio.paper.outside.order_tracker import DECIMALS, LookAgainError, OrderTracker
from sparsefolio.settings.paper import PaperSettings

_SMALLEST_FRACTIONAL_ORDER = 1.0
# The share of the equity that unreported fees may have taken from the cash, without a wait for it.
_FEES = 0.001


class LedgerBroker(bt.BrokerBase):  # type: ignore[misc]
    """Shows the strategy only its own cash and positions.

    Orders are held until their batch, the sales or the buys, is complete; the strategy's
    RebalanceState is then saved, and the batch sent and waited for. The `quiet` stocks have not
    traded today, so they go first: what they really cost is then known for the rest. `doubts`
    says what is wrong with some stocks' prices; a rebalance that needs one of them waits.
    """

    def __init__(
        self,
        orders: OrderTracker,
        panel: PanelFeed,
        settings: PaperSettings,
        quiet: Collection[str],
        doubts: Mapping[str, str],
    ) -> None:
        self._orders, self._panel, self._settings = orders, panel, settings
        self._quiet, self._doubts = quiet, doubts
        self._state = orders.ledger.state
        self._today: dt.date = panel.market.sessions[-1].date()
        self._batch: list[bt.Order] = []
        self._notifications: collections.deque[bt.Order] = collections.deque()
        self._spendable = 0.0
        self._lot_size = functools.cache(orders.broker.lot_size)
        self.startingcash = self._state.cash
        self.positions: dict[Any, bt.Position] = collections.defaultdict(bt.Position)
        for symbol, own in self._state.tradable.items():
            self.positions[panel.view(symbol)] = bt.Position(own.shares, own.cost)
        super().__init__()

    def getcash(self) -> float:
        return self._state.cash

    def getvalue(self, datas: Sequence[Any] | None = None) -> float:
        invested = sum(self.positions[d].size * d.close[0] for d in datas or list(self.positions))
        return float(invested if datas else invested + self._state.cash)

    get_cash, get_value = getcash, getvalue

    def getposition(self, data: Any) -> bt.Position:
        return self.positions[data]

    def buy(self, owner: bt.Strategy, data: Any, size: float, **details: Any) -> bt.Order:
        return self.submit(bt.BuyOrder(owner=owner, data=data, size=size), details["quoted"])

    def sell(self, owner: bt.Strategy, data: Any, size: float, **details: Any) -> bt.Order:
        return self.submit(bt.SellOrder(owner=owner, data=data, size=size), details["quoted"])

    def submit(self, order: bt.Order, quoted: float | None = None) -> bt.Order:
        order.addinfo(quoted=quoted or order.data.close[0])
        order.addcomminfo(self.getcommissioninfo(order.data))
        order.submit(self)
        self._batch.append(order)
        return order

    def cancel(self, order: bt.Order) -> None:
        if order in self._batch:
            self._batch.remove(order)
            order.cancel()
            self._notifications.append(order.clone())

    def next(self) -> None:
        self._flush()

    def get_notification(self) -> bt.Order | None:
        return self._notifications.popleft() if self._notifications else None

    def quote(self, feeds: Sequence[Any], prices: Floats, has_bar: Bools) -> costs.Quotes:
        """The buffer is for a price that rises before a buy fills, and for the broker's fees."""
        volumes = np.array([feed.volume[0] for feed in feeds])
        done: dict[str, float] = collections.defaultdict(float)
        for order in self._orders.ledger.orders():
            if order.date == self._today.isoformat():
                done[order.symbol] += abs(order.filled)
        stuck = self._orders.stuck()
        # Their refusals have been reported, and are the only cause of their wait.
        self._state.rebalance.waiting.update(stuck)
        is_open = has_bar & np.array([feed._name not in stuck for feed in feeds])
        modelled = costs.quotes(self._settings, prices, volumes, is_open)
        buffer = self._settings.cash_buffer
        return dataclasses.replace(
            modelled,
            capacity=np.maximum(modelled.capacity - [done[feed._name] for feed in feeds], 0),
            outlay=lambda shares: shares * prices * np.where(shares > 0, 1 + buffer, 1),
        )

    def board_lots(self, symbols: Sequence[str]) -> Floats:
        return np.array([self._lot_size(symbol) for symbol in symbols], dtype=float)

    def cash_after_sales(self, proceeds: float) -> tuple[float, bool]:
        """No buy is given up while the ledger has cash that the broker has yet to free."""
        state, all_sold = self._state, self._flush()
        assert state.records is not None
        free = self._orders.broker.free_cash(state.records.foreign_cash)
        self._spendable = min(state.cash, free + self._orders.dry_proceeds)
        # The targets count on cash that was held apart after they were set.
        is_counted_on = state.cash_apart_since > (state.rebalanced or self._today)
        awaited = state.cash + state.cash_apart * is_counted_on - self._spendable
        return self._spendable, all_sold and awaited <= _FEES * state.equity

    def write_off(self, owner: bt.Strategy, feed: Any, price: float) -> None:
        raise NeedsAttentionError(
            f"{feed._name} has had no bar for {feed.idle_sessions()} sessions, and the broker "
            "still holds it. `sparsefolio paper resolve` lets the strategy go on without it."
        )

    def pay_interest(self, amount: float) -> None:
        """The ledger gets only the interest that the broker pays."""

    def _flush(self) -> bool:
        """Send the batch and wait for it; say whether all of it filled."""
        batch, self._batch = self._batch, []
        if not batch:
            return True
        needed = {*self._state.rebalance.targets, *(placed.data._name for placed in batch)}
        for symbol in sorted(needed & self._doubts.keys()):
            raise TryLaterError(
                f"{self._doubts[symbol]}. Trading waits. After a split or a real move, the next "
                "close settles it. Otherwise check that both mean the same stock in the same "
                "unit, such as pounds and not pence."
            )
        ledger = self._orders.ledger
        batch.sort(key=lambda placed: placed.data._name not in self._quiet)
        drafts = [(placed, self._draft(placed)) for placed in batch]
        orders = [order for _, order in drafts if order.shares]
        with ledger.transaction():
            ledger.add_journal(batch[0].owner.journal)
        for order in orders:
            if report := self._orders.find_lost(order.client_id):
                self._orders.adopt(order.client_id, self._today, order.symbol, order.shares, report)
                raise LookAgainError("The ledger lacked an order. The next run carries on.")
        for order in orders:
            self._send(order, orders)
            self._check_fills([order])
        self._orders.wait_for(orders, self._settings.wait)
        self._check_fills(orders)
        if any(order.is_open for order in orders):
            raise LookAgainError("Orders are not confirmed yet. The next run carries on.")
        for placed, order in drafts:
            self._notify(placed, order)
        return all(order.status == "filled" for order in orders)

    def _draft(self, placed: bt.Order) -> Order:
        """The order as the broker can take it. If nothing is left of it, its target is dropped."""
        symbol, shares, quoted = placed.data._name, placed.size, placed.info["quoted"]
        is_exit = shares == -self.positions[placed.data].size
        if is_exit and -shares > (lot := self._lot_size(symbol)) > 1:
            # An odd lot goes in an order of its own, which some exchanges refuse.
            shares = math.trunc(shares / lot) * lot
        elif shares % 1 and not is_exit:
            is_large = abs(shares) * quoted >= _SMALLEST_FRACTIONAL_ORDER
            scale = 10**DECIMALS if is_large and self._orders.broker.takes_fractions(symbol) else 1
            shares = math.trunc(shares * scale) / scale
            if not shares:
                self._state.rebalance.targets.pop(symbol, None)
                if not self.positions[placed.data].size:
                    detail = "the broker takes no order so small for it"
                    self._orders.ledger.note(self._today, symbol, "not bought", detail)
        client_id = next(self._orders.next_ids(self._state.rebalance.period, symbol, shares))
        # An id is never sent again for more shares, so an old copy of the ledger can book its fill.
        earlier = (o.shares for o in self._orders.ledger.orders() if o.client_id == client_id)
        shares = min([shares, *earlier], key=abs)
        return Order(client_id, self._today.isoformat(), symbol, round(shares, DECIMALS), quoted)

    def _send(self, order: Order, batch: Sequence[Order]) -> None:
        """Fills dearer than the buffer allows leave less for later buys, which then wait."""
        if order.shares > 0:
            sent = [other for other in batch if other.status != "planned"]
            for other in [other for other in sent if other.is_open][-1:]:
                self._orders.refresh(other)
            reserve = 1 + self._settings.cash_buffer
            promised = sum((o.shares - o.filled) * o.quoted for o in [*sent, order] if o.is_open)
            if sum(o.value + o.commission for o in sent) + promised * reserve > self._spendable:
                order.status = "unsent"
                return
        self._orders.send(order)

    def _check_fills(self, orders: Sequence[Order]) -> None:
        """A fill that may be misreported must not size further orders."""
        for order in orders:
            price = order.value / order.filled if order.filled else order.quoted
            if is_like_a_split(price / order.quoted):
                raise TryLaterError(
                    f"{self._orders.broker.name} reports that {order.symbol} was filled at "
                    f"{price:,.6g}, after a price of {order.quoted:,.6g}. The next run compares "
                    "the shares and the cash with the broker's before it trades on."
                )

    def _notify(self, placed: bt.Order, order: Order) -> None:
        if order.filled:
            position, price = self.positions[placed.data], order.value / order.filled
            book_fill(
                placed, position, placed.data.datetime[0], order.filled, price, order.commission
            )
            position.size = round(position.size, DECIMALS)
        if order.status == "filled":
            placed.completed()
        else:
            placed.addinfo(reported=True)
            placed.cancel()
        self._notifications.append(placed.clone())
