"""Orders between the ledger and a broker: saved before they are sent, booked as they fill."""

import datetime as dt
import time
from collections.abc import Sequence
from dataclasses import dataclass

from sparsefolio.brokers.interface import ATTEMPTS, NoAnswerError, OrderReport, back_off
from sparsefolio.brokers.order import LAPSED, Order
from sparsefolio.brokers.registry import CheckedBroker
from sparsefolio.errors import NeedsAttentionError, PluginError, TryLaterError
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.paper.ledger import Fill, Ledger
from sparsefolio.paper.state import Position

POLL_SECONDS = 1.0
MOST_FAILURES = 3
DECIMALS = 9
ID_START = "sf-"
# Brokers limit requests; Alpaca to 200 a minute.
_SECONDS_PER_REQUEST = 0.4
_LATE_FILLS = dt.timedelta(days=7)
_REFUSED = ("rejected", "untradable")


def id_prefix(ledger: Ledger) -> str:
    return f"{ID_START}{ledger.state.id}-"


@dataclass(frozen=True)
class OrderTracker:
    ledger: Ledger
    broker: CheckedBroker

    def draft(self, today: dt.date, symbol: str, shares: float, quoted: float) -> Order:
        """An order whose id is the same in every run, until the broker has had one with that id."""
        name = symbol_key(symbol).replace("-", ".")
        stem = f"{self._period_prefix()}{name}-{'buy' if shares > 0 else 'sell'}-"
        earlier = [
            o for o in self.ledger.orders() if o.client_id.startswith(stem) and o.status != "unsent"
        ]
        return Order(f"{stem}{len(earlier) + 1}", today.isoformat(), symbol, shares, quoted)

    def send(self, order: Order) -> None:
        """Send an order that the ledger already holds; again only when it is known not to exist."""
        for attempt in range(ATTEMPTS):
            try:
                report = self.broker.submit(order.client_id, order.symbol, order.shares)
            except NoAnswerError as error:
                failure = error
                back_off(attempt, error)
                if found := self.broker.look_up(order.client_id):
                    return self._book(order, found)
                continue
            # An earlier try that landed late is refused as a duplicate, or for the cash or
            # shares that it holds.
            found = self.broker.look_up(order.client_id) if report.status in _REFUSED else None
            return self._book(order, found if found and found.status not in _REFUSED else report)
        raise failure

    def withdraw(self, order: Order) -> None:
        """Mark an order that the broker never had."""
        self.close(order, "unsent")

    def close(self, order: Order, status: str) -> None:
        order.status = status
        with self.ledger.transaction():
            self.ledger.save_order(order)

    def reconcile(self, today: dt.date) -> None:
        """Learn the fate of every order that an earlier run left open or unconfirmed."""
        records = self.ledger.state.records
        recent = ((records.reconciled if records else today) - _LATE_FILLS).isoformat()
        for order in self.ledger.orders():
            if order.is_open:
                self.refresh(order)
            elif order.status in LAPSED and order.date >= recent:
                report = self.broker.look_up(order.client_id)
                if report and report.filled > abs(order.filled):
                    self._book(order, report, today)

    def refresh(self, order: Order) -> None:
        if report := self.broker.look_up(order.client_id):
            self._book(order, report)
        elif order.status == "planned":
            self.withdraw(order)
        else:
            raise NeedsAttentionError(
                f"{self.broker.name} accepted order {order.client_id} and now does not know it. "
                "`sparsefolio paper resolve` closes it and takes the positions as they are."
            )

    def wait_for(self, orders: Sequence[Order], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        pause = 0.0
        while waiting := [order for order in orders if order.is_open]:
            if pause and time.monotonic() >= deadline:
                raise TryLaterError(
                    f"Orders for {listing([order.symbol for order in waiting])} are still open at "
                    f"{self.broker.name}. The next run carries on."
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
        return f"{id_prefix(self.ledger)}{period:{'%Y%m' if period.day == 1 else '%Y%m%d'}}-"

    def _book(self, order: Order, report: OrderReport, day: dt.date | None = None) -> None:
        """The broker gives running totals; the fill is what they gained since we last looked."""
        filled = report.filled if order.shares > 0 else -report.filled
        shares, value = round(filled - order.filled, DECIMALS), filled * report.price
        if shares * order.shares < 0:
            raise PluginError(
                f"{self.broker.name} reports {report.filled:,.9g} shares filled of order "
                f"{order.client_id}, after {abs(order.filled):,.9g}. It must give running totals."
            )
        is_whole = round(abs(order.shares) - report.filled, DECIMALS) <= 0
        status = "filled" if is_whole else report.status
        # These two words mean that the broker has never had the order.
        status = "open" if status in ("planned", "unsent") else status
        if not shares and status == order.status:
            return
        with self.ledger.transaction():
            if shares:
                day = day or dt.date.fromisoformat(order.date)
                price, charge = (value - order.value) / shares, report.commission - order.commission
                self._apply(Fill(day, order.symbol, shares, price, charge, order.quoted))
                order.filled, order.value, order.commission = filled, value, report.commission
            order.status, order.reason = status, report.reason
            self.ledger.save_order(order)
            if not (order.is_open or status == "filled"):
                self._note_end(order)

    def _apply(self, fill: Fill) -> None:
        state, shares, price = self.ledger.state, fill.shares, fill.price
        own = state.positions.setdefault(fill.symbol, Position(0.0, price, price))
        if shares > 0:
            own.cost = (own.cost * own.shares + price * shares) / (own.shares + shares)
        own.shares, own.mark = round(own.shares + shares, DECIMALS), price
        if not own.shares:
            del state.positions[fill.symbol]
        state.cash -= shares * price + fill.commission
        if state.records is None:
            state.splits_checked[fill.symbol] = fill.date
        self.ledger.add("trades", [fill])

    def _note_end(self, order: Order) -> None:
        event = "refused"
        detail = (
            f"order {order.client_id} ended as {order.status} with {abs(order.filled):,.9g} of "
            f"{abs(order.shares):,.9g} shares{order.reason and ': '}{order.reason}"
        )
        if order.shares > 0 and order.status == "untradable":
            self.ledger.state.rebalance.targets.pop(order.symbol, None)
            event, detail = "not bought", f"{order.reason or order.status}; its share stays in cash"
        self.ledger.note(dt.date.fromisoformat(order.date), order.symbol, event, detail)
