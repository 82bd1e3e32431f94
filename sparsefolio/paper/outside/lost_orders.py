"""Finds the strategy's own orders at the broker, where the ledger lacks them or their fills."""

import datetime as dt
import itertools
from collections.abc import Iterator, Mapping, Sequence

from sparsefolio.brokers.interface import FilledOrder, OrderReport
from sparsefolio.brokers.order import Order, ledger_of
from sparsefolio.market import calendar
from sparsefolio.market.symbols import symbol_key
from sparsefolio.paper.outside.corporate_actions import SAME_SHARES
from sparsefolio.paper.outside.order_tracker import OrderTracker

# The share of the equity that trades may have made or lost which a restored ledger never sees.
UNSEEN_GAINS = 0.25
# An order that was refused or never arrived has used an id that the broker may not know.
_MOST_IDS_SKIPPED = 4


def take_out_our_own(
    tracker: OrderTracker,
    listed: Sequence[FilledOrder],
    held: Mapping[str, float],
    periods: Sequence[dt.date],
) -> list[FilledOrder]:
    """Book what is the strategy's, and give the listed orders that are other people's."""
    state, records = tracker.ledger.state, tracker.ledger.state.records
    assert records is not None
    known = {o.client_id: o for o in tracker.ledger.orders() if o.status != "unsent"}
    others = [one for one in listed if one.client_id not in known]
    for one in listed:
        if one.client_id in known:
            records.lists_our_ids = True
            _book_listed(tracker, known[one.client_id], one)
    if not records.lists_our_ids:
        others = _without_lookalikes(tracker, others)
    for one in [one for one in others if ledger_of(one.client_id) == state.id]:
        report = OrderReport("filled", abs(one.shares), one.price, one.commission)
        report = tracker.find_lost(one.client_id) or report
        tracker.adopt(one.client_id, one.date, one.symbol, one.shares, report)
        others.remove(one)
    unseen = [one for one in others if one.client_id not in records.orders_seen]
    if _look_up_lost(tracker, unseen, held, periods) and not records.lists_our_ids:
        unmatched = _without_lookalikes(tracker, listed)
        return [one for one in others if one in unmatched]
    return others


def _book_listed(tracker: OrderTracker, order: Order, one: FilledOrder) -> None:
    if abs(one.shares) > abs(order.filled) + SAME_SHARES:
        commission = max(one.commission, order.commission)
        tracker.book(order, OrderReport(order.status, abs(one.shares), one.price, commission))


def _without_lookalikes(tracker: OrderTracker, listed: Sequence[FilledOrder]) -> list[FilledOrder]:
    """Without our ids, a listed order is ours if it has the day, stock and size of one of ours."""
    others, state = list(listed), tracker.ledger.state
    assert state.records is not None
    for order in sorted(tracker.ledger.orders(), key=lambda order: order.is_open):
        ends = order.filled, order.shares if order.is_open else order.filled
        alike = [
            one
            for one in others
            if (one.date.isoformat(), symbol_key(one.symbol))
            == (order.date, symbol_key(order.symbol))
            and min(ends) - SAME_SHARES <= one.shares <= max(ends) + SAME_SHARES
            and ledger_of(one.client_id) in (None, state.id)
            and one.client_id not in state.records.orders_seen
        ]
        if alike:
            price = order.value / order.filled if order.filled else order.quoted
            best = min(alike, key=lambda one: (-abs(one.shares), abs(one.price - price)))
            others.remove(best)
            _book_listed(tracker, order, best)
    return others


def _look_up_lost(
    tracker: OrderTracker,
    unseen: Sequence[FilledOrder],
    held: Mapping[str, float],
    periods: Sequence[dt.date],
) -> bool:
    """For each stock that has changed, try the ids that the ledger would have used next."""
    state, found = tracker.ledger.state, False
    assert state.records is not None
    gaps = {symbol_key(symbol): shares for symbol, shares in held.items()}
    owned = ((symbol_key(symbol), own.shares) for symbol, own in state.positions.items())
    for symbol, shares in (*owned, *state.foreign.items()):
        gaps[symbol] = gaps.get(symbol, 0.0) - shares
    changed = {symbol for symbol, gap in gaps.items() if abs(gap) > SAME_SHARES}
    changed |= {symbol_key(one.symbol) for one in unseen if not ledger_of(one.client_id)}
    for period, symbol, side in itertools.product(periods, sorted(changed), (-1, 1)):
        for name, report in _lost_among(tracker, tracker.next_ids(period, symbol, side)):
            # A report has no date, so without a listed order the earliest possible one is taken.
            eve = max(period - dt.timedelta(days=1), state.session)
            day = min(calendar.next_session(eve, tracker.broker.exchange).date(), tracker.session)
            fill = (symbol, side * report.filled)
            days = (one.date for one in unseen if (symbol_key(one.symbol), one.shares) == fill)
            day = next((listed for listed in days if listed >= period), day)
            tracker.adopt(name, day, symbol, side, report)
            found = True
    if found and len(periods) > 1 and not tracker.broker.has("filled_orders"):
        state.records.allow_for(UNSEEN_GAINS * state.equity, tracker.session)
    return found


def _lost_among(tracker: OrderTracker, ids: Iterator[str]) -> Iterator[tuple[str, OrderReport]]:
    while found := [
        (name, report)
        for name in itertools.islice(ids, _MOST_IDS_SKIPPED + 1)
        if (report := tracker.find_lost(name))
    ]:
        yield from found
