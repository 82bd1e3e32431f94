"""Orders between the ledger and Alpaca: saved before they are sent, booked as they fill."""

import datetime as dt
import time
from collections.abc import Sequence
from dataclasses import dataclass

from sparsefolio.brokers.alpaca.connection import RefusedError
from sparsefolio.brokers.alpaca.trading import Reply, Trading, alpaca_symbol
from sparsefolio.brokers.order import Order
from sparsefolio.errors import NeedsAttentionError, TryLaterError
from sparsefolio.market.symbols import listing
from sparsefolio.paper.ledger import Fill, Ledger, Position

POLL_SECONDS = 1.0
MOST_FAILURES = 3
DECIMALS = 9
_NEVER_BUYABLE = ("not active", "not tradable", "not found")
# Alpaca allows 200 requests a minute.
_SECONDS_PER_REQUEST = 0.4


@dataclass(frozen=True)
class OrderTracker:
    ledger: Ledger
    trading: Trading

    def draft(self, today: dt.date, symbol: str, shares: float, quoted: float) -> Order:
        """An order whose id is the same in every run, until Alpaca has had one with that id."""
        stem = f"{self._period_prefix()}{alpaca_symbol(symbol)}-{'buy' if shares > 0 else 'sell'}-"
        earlier = [
            o for o in self.ledger.orders() if o.client_id.startswith(stem) and o.status != "unsent"
        ]
        return Order(f"{stem}{len(earlier) + 1}", today.isoformat(), symbol, shares, quoted)

    def send(self, order: Order) -> None:
        """Send an order that the ledger already holds."""
        try:
            self._book(order, self.trading.submit(order))
        except RefusedError as error:
            order.status, order.reason = "rejected", error.reason
            with self.ledger.transaction():
                self._save_ended(order)

    def withdraw(self, order: Order) -> None:
        """Mark an order that Alpaca never had."""
        order.status = "unsent"
        with self.ledger.transaction():
            self.ledger.save_order(order)

    def reconcile(self) -> None:
        """Learn the fate of every order that an earlier run left open or unconfirmed."""
        for order in self.open_orders():
            self.refresh(order)

    def refresh(self, order: Order) -> None:
        if reply := self.trading.look_up(order.client_id):
            self._book(order, reply)
        elif order.status == "planned":
            self.withdraw(order)
        else:
            raise NeedsAttentionError(
                f"Alpaca accepted order {order.client_id} and now does not know it. "
                "`sparsefolio paper resolve` closes it and takes Alpaca's positions as they are."
            )

    def wait_for(self, orders: Sequence[Order], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        pause = 0.0
        while waiting := [order for order in orders if order.is_open]:
            if pause and time.monotonic() >= deadline:
                raise TryLaterError(
                    f"Orders for {listing([order.symbol for order in waiting])} are still open at "
                    "Alpaca. The next run carries on."
                )
            time.sleep(min(pause, max(deadline - time.monotonic(), 0)))
            for order in waiting:
                self.refresh(order)
            pause = POLL_SECONDS * max(1, _SECONDS_PER_REQUEST * len(waiting))

    def open_orders(self) -> list[Order]:
        return [order for order in self.ledger.orders() if order.is_open]

    def stuck(self) -> dict[str, str]:
        """Open targets whose orders keep ending without a fill, with the last reason."""
        failures: dict[str, list[str]] = {}
        for order in self.ledger.orders():
            failed = not (order.is_open or order.filled or order.status == "unsent")
            if failed and order.client_id.startswith(self._period_prefix()):
                failures.setdefault(order.symbol, []).append(order.reason or order.status)
        targets = self.ledger.state.rebalance.targets
        return {
            s: why[-1] for s, why in failures.items() if len(why) >= MOST_FAILURES and s in targets
        }

    def _period_prefix(self) -> str:
        state = self.ledger.state
        period = state.rebalance.period or state.session.replace(day=1)
        return f"sf-{state.id}-{period:{'%Y%m' if period.day == 1 else '%Y%m%d'}}-"

    def _book(self, order: Order, reply: Reply) -> None:
        """Alpaca gives running totals; the fill is what they gained since we last looked."""
        sign = 1 if reply["side"] == "buy" else -1
        filled = sign * float(reply["filled_qty"])
        value = filled * float(reply.get("filled_avg_price") or 0)
        with self.ledger.transaction():
            if shares := round(filled - order.filled, DECIMALS):
                self._apply(order, shares, (value - order.value) / shares)
            order.shares = sign * float(reply["qty"])
            order.status, order.filled, order.value = reply["status"], filled, value
            if order.is_open or order.status == "filled":
                self.ledger.save_order(order)
            else:
                self._save_ended(order)

    def _apply(self, order: Order, shares: float, price: float) -> None:
        state, day = self.ledger.state, dt.date.fromisoformat(order.date)
        own = state.positions.setdefault(order.symbol, Position(0.0, price, price))
        if shares > 0:
            own.cost = (own.cost * own.shares + price * shares) / (own.shares + shares)
        own.shares, own.mark = round(own.shares + shares, DECIMALS), price
        if not own.shares:
            del state.positions[order.symbol]
        state.cash -= shares * price
        state.splits_checked[order.symbol] = day
        self.ledger.add("trades", [Fill(day, order.symbol, shares, price, 0.0, order.quoted)])

    def _save_ended(self, order: Order) -> None:
        event = "refused"
        detail = (
            f"order {order.client_id} ended as {order.status} with {abs(order.filled):,.9g} of "
            f"{abs(order.shares):,.9g} shares{order.reason and ': '}{order.reason}"
        )
        if order.shares > 0 and order.reason.endswith(_NEVER_BUYABLE):
            self.ledger.state.rebalance.targets.pop(order.symbol, None)
            event, detail = "not bought", f"{order.reason}; its share stays in cash"
        self.ledger.save_order(order)
        self.ledger.note(dt.date.fromisoformat(order.date), order.symbol, event, detail)
