"""Where the broker cannot show an order, its shares and cash decide, or else a person."""

import math

from sparsefolio.brokers.interface import OrderReport
from sparsefolio.brokers.order import Order, ledger_of
from sparsefolio.errors import NeedsAttentionError
from sparsefolio.market.symbols import symbol_key
from sparsefolio.paper.outside.corporate_actions import SAME_SHARES
from sparsefolio.paper.outside.order_tracker import DECIMALS
from sparsefolio.paper.outside.reconciling import Reconciler

# How far a market order's price and fees may be from the price at which it was sized.
_PRICE_ERROR = 0.05


def judge_by_shares(account: Reconciler) -> list[Order]:
    """End the open orders that the shares prove, and give those whose shares make no sense.

    An order counts as unfilled only if the shares are exactly what they would be without it,
    and it can fill no more.
    """
    tracker, unclear = account.tracker, []
    for order in tracker.open_orders():
        symbol, rest = symbol_key(order.symbol), abs(order.shares - order.filled)
        is_over = order.date < tracker.session.isoformat()
        moved = _moved_its_way(account, order)
        # A broker's positions may lack today's buys, but its cash does not.
        may_be_paid = order.shares > 0 and account.cash.missing >= rest * order.quoted / 2
        if moved >= rest - SAME_SHARES or (is_over and moved > -SAME_SHARES):
            gain = min(moved, rest) if moved > SAME_SHARES else 0.0
            if gain or order.status != "planned":
                _book_gain(account, order, gain)
                account.counts.own[symbol] += math.copysign(gain, order.shares)
            else:
                tracker.close(order, "unsent")
        elif is_over:
            unclear.append(order)
        elif order.status == "planned" and abs(moved) < SAME_SHARES and not may_be_paid:
            tracker.close(order, "unsent")
    account.counts.fills = account.ledger.fills(account.since)
    account.store_counts()
    return unclear


def doubtful_stocks(account: Reconciler) -> list[str]:
    """Those that changed while orders were due, if the broker may have our orders in secret.

    A ledger that was restored from a backup cannot know whether those trades were its own.
    """
    if not account.may_lack_orders:
        return []
    counts, records = account.counts, account.records
    changed = {
        symbol
        for symbol in {*account.at_broker, *counts.own, *counts.foreign}
        if abs(counts.gap(symbol, account.at_broker)) > SAME_SHARES
    }
    if not records.lists_our_ids and (counts.fills or not account.broker.has_client_ids):
        changed |= {symbol_key(o.symbol) for o in account.new_orders if not ledger_of(o.client_id)}
    changed -= {s for a in account.pending if a.kind != "dividend" for s in a.symbols}
    today = account.tracker.session.isoformat()
    changed -= {symbol_key(o.symbol) for o in account.tracker.open_orders() if o.date >= today}
    return sorted(changed)


def stop_if_restored(account: Reconciler) -> None:
    if symbols := doubtful_stocks(account):
        raise NeedsAttentionError(
            f"The shares of {', '.join(symbols)} have changed at {account.broker.name}, which "
            "cannot show whose orders did it. Nothing was traded. If this ledger was restored from "
            f"a backup, run `sparsefolio paper resolve --adopt {','.join(symbols)}`. If you have "
            f"traded since that backup, write {symbols[0]}=N for each such stock, where N shares "
            "are now yours, and give your cash in the account as --other-cash; if you bought "
            "today, wait a session. If nothing was restored, run `sparsefolio paper resolve`."
        )


def _moved_its_way(account: Reconciler, order: Order) -> float:
    """In the shares of the order's day. NaN if a split since then leaves it open to doubt."""
    symbol, counts = symbol_key(order.symbol), account.counts
    later = [a for a in account.pending if a.symbol == symbol and a.date.isoformat() > order.date]
    ratio = math.prod(action.shares[symbol] for action in later if action.kind == "split")
    moved = account.at_broker.get(symbol, 0.0) / ratio - counts.own[symbol] - counts.foreign[symbol]
    moved *= math.copysign(1, order.shares)
    if ratio == 1:
        return round(moved, DECIMALS)
    whole = (n for n in (0, abs(order.shares - order.filled)) if abs(moved - n) < 1 / ratio)
    return next(whole, math.nan)


def _book_gain(account: Reconciler, order: Order, gain: float) -> None:
    filled, value = abs(order.filled) + gain, abs(order.value) + gain * order.quoted
    report = OrderReport("expired", filled, value / (filled or 1), order.commission)
    account.tracker.book(order, report)
    if gain:
        account.records.allow_for(_PRICE_ERROR * gain * order.quoted, account.today)
        detail = f"the broker cannot show order {order.client_id}; {gain:,.9g} shares moved its way"
        detail += f", and were taken for its fill at {order.quoted:,.4f}"
        account.ledger.note(account.today, order.symbol, "inferred", detail)
