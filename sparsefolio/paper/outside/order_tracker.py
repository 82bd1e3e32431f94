"""Orders between the ledger and a broker: saved before they are sent, booked as they fill."""

import datetime as dt
import hashlib
import itertools
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sparsefolio.brokers.interface import ATTEMPTS, NoAnswerError, OrderReport, back_off
from sparsefolio.brokers.order import ENDED, LAPSED, REFUSED, UNANSWERED, UNKNOWN, Order
from sparsefolio.brokers.registry import CheckedBroker
from sparsefolio.errors import PluginError, TryLaterError
from sparsefolio.market.symbols import find_symbol, listing, symbol_key
from sparsefolio.paper.ledger import Fill, Ledger
from sparsefolio.paper.state import Position

POLL_SECONDS = 1.0
DECIMALS = 9
_MOST_FAILURES = 3
# Brokers limit requests; Alpaca to 200 a minute.
_SECONDS_PER_REQUEST = 0.4
_LATE_FILLS = dt.timedelta(days=7)
# A broker may round a fraction of a share up.
_ROUNDING = 1e-3


class LookAgainError(TryLaterError):
    """The ledger must be compared with the broker again before another order is sent."""


def polls(seconds: float, requests: int) -> Iterator[None]:
    """Once at once, and then at intervals until the time is up."""
    deadline, pause = time.monotonic() + seconds, max(1, _SECONDS_PER_REQUEST * requests)
    yield
    while (left := deadline - time.monotonic()) > 0:
        time.sleep(min(POLL_SECONDS * pause, left))
        yield


@dataclass
class OrderTracker:
    """`session` is the last that has opened. A dry run books orders as filled, and sends none."""

    ledger: Ledger
    broker: CheckedBroker
    session: dt.date
    is_dry: bool = False
    dry_proceeds: float = 0.0
    _attempts: Counter[str] = field(default_factory=Counter)

    def next_ids(self, period: dt.date | None, symbol: str, shares: float) -> Iterator[str]:
        """20 letters and digits that are the same in every run, until the broker has had them."""
        used = {order.client_id for order in self.ledger.orders() if order.status != "unsent"}
        texts = (f"{period} {symbol_key(symbol)} {shares > 0} {n}" for n in itertools.count(1))
        digests = (hashlib.sha256(text.encode()).hexdigest() for text in texts)
        names = (f"sf{self.ledger.state.id}{digest[:10]}" for digest in digests)
        return (name for name in names if name not in used)

    def find(self, client_id: str) -> OrderReport | None:
        report = self.broker.look_up(client_id)
        return report if report and report.status != UNKNOWN else None

    def find_lost(self, client_id: str) -> OrderReport | None:
        """An order that the ledger lacks, unless the broker claims to have every id."""
        report = self.find(client_id)
        if not report or self.find(f"sf{self.ledger.state.id}{'0' * 10}"):
            return None
        if report.status not in ENDED:
            raise TryLaterError(
                f"Order {client_id}, which the ledger lacks, is still open at {self.broker.name}. "
                "The next run carries on."
            )
        return report

    def adopt(
        self, client_id: str, day: dt.date, symbol: str, side: float, report: OrderReport
    ) -> None:
        """Book an order of the strategy's that the ledger lacks, as after restoring a backup."""
        state, shares = self.ledger.state, (report.filled or 1) * (1 if side > 0 else -1)
        symbol = find_symbol(symbol, [*state.positions, *state.rebalance.targets]) or symbol
        detail = f"the broker has order {client_id}, with {report.filled:,.9g} shares filled"
        with self.ledger.transaction():
            order = Order(client_id, day.isoformat(), symbol, shares, report.price)
            self.book(order, report._replace(status="adopted"))
            self.ledger.note(day, symbol, "adopted", detail)

    def send(self, order: Order) -> None:
        """Save an order and send it, once. Whether to send it again is for a later look."""
        self.close(order, "planned")
        if self.is_dry:
            self.dry_proceeds -= order.shares * order.quoted
            return self.book(order, OrderReport("filled", abs(order.shares), order.quoted))
        try:
            report = self.broker.submit(order.client_id, order.symbol, order.shares)
        except NoAnswerError as error:
            back_off(self._attempts[order.client_id], error)
            self._attempts[order.client_id] += 1
            self.refresh(order)
            if order.status not in UNANSWERED:
                return None
            if self._attempts[order.client_id] == ATTEMPTS:
                raise
            raise LookAgainError(str(error)) from error
        # An earlier try that landed late is refused as a duplicate, or for the cash or shares
        # that it holds.
        found = self.find(order.client_id) if report.status in REFUSED else None
        return self.book(order, found if found and found.status not in REFUSED else report)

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
                    self.book(order, report, today)

    def refresh(self, order: Order) -> None:
        if report := self.broker.look_up(order.client_id):
            self.book(order, report)
        elif order.status not in UNANSWERED:
            self.close(order, UNKNOWN)

    def wait_for(self, orders: Sequence[Order], seconds: float) -> None:
        """Until each has ended, or the broker has no word on it."""

        def waiting() -> list[Order]:
            return [order for order in orders if order.is_open and order.status not in UNANSWERED]

        for _ in polls(seconds, len(waiting())):
            for order in waiting():
                self.refresh(order)
            if not waiting():
                return
        raise TryLaterError(
            f"Orders for {listing([order.symbol for order in waiting()])} are still open at "
            f"{self.broker.name}. The next run carries on."
        )

    def open_orders(self) -> list[Order]:
        return [order for order in self.ledger.orders() if order.is_open]

    def stuck(self) -> dict[str, str]:
        """Open targets whose orders keep ending unfilled in this session, with the last reason."""
        failures: dict[str, list[str]] = {}
        for order in self.ledger.orders():
            failed = not (order.is_open or order.filled or order.status in ("unsent", "adopted"))
            if failed and order.date == self.session.isoformat():
                failures.setdefault(order.symbol, []).append(order.reason or order.status)
        targets = self.ledger.state.rebalance.targets
        return {
            s: why[-1] for s, why in failures.items() if len(why) >= _MOST_FAILURES and s in targets
        }

    def book(self, order: Order, report: OrderReport, day: dt.date | None = None) -> None:
        """The broker gives running totals; the fill is what they gained since we last looked."""
        if report.filled > abs(order.shares) + _ROUNDING:
            detail = (
                f"the broker reports {report.filled:,.9g} shares for order {order.client_id} of "
                f"{abs(order.shares):,.9g}; that was not booked, and its shares will decide"
            )
            with self.ledger.transaction():
                self.ledger.note(self.session, order.symbol, "mismatch", detail)
                self.close(order, UNKNOWN if order.is_open else order.status)
            return
        if report.status == UNKNOWN and report.filled < abs(order.filled):
            self.close(order, UNKNOWN if order.is_open else order.status)
            return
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
                self.apply(Fill(day, order.symbol, shares, price, charge, order.quoted))
                order.filled, order.value, order.commission = filled, value, report.commission
            order.status, order.reason = status, report.reason
            self.ledger.save_order(order)
            if not (order.is_open or status in ("filled", "adopted")):
                self._note_end(order)

    def apply(self, fill: Fill) -> None:
        state, shares, price = self.ledger.state, fill.shares, fill.price
        own = state.positions.setdefault(fill.symbol, Position(0.0, price, price))
        if shares > 0 and own.shares >= 0:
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
