"""How a paper account is shown."""

from collections.abc import Iterable

from sparsefolio.cli.console import say, show_table, warn
from sparsefolio.paper.account import RunSummary
from sparsefolio.paper.ledger import Ledger
from sparsefolio.paper.schedule import next_action
from sparsefolio.reports.text import number, percent

_MOST_ROWS = 120


def ledger_snapshot(ledger: Ledger) -> tuple[int, set[tuple[object, ...]]]:
    """The trades' count and the events, to tell afterwards which are new."""
    return len(ledger.table("trades")), set(ledger.table("events").itertuples(index=False))


def show_run(
    ledger: Ledger, before: tuple[int, set[tuple[object, ...]]], outcome: RunSummary, *, dry: bool
) -> None:
    trades = ledger.table("trades").iloc[before[0] :]
    events = [row for row in ledger.table("events").itertuples(index=False) if row not in before[1]]
    if len(trades) or outcome.planned:
        warn(outcome.warnings)
    warn(f"{row.date:%Y-%m-%d} {row.symbol} {row.event}: {row.detail}" for row in events)
    for note in outcome.notes:
        say(note)
    if len(trades):
        say(f"{len(trades)} {'orders would fill' if dry else 'fills'}:")
        rows = trades[["date", "symbol", "shares", "price"]].tail(_MOST_ROWS).to_numpy()
        _show_orders((day.date(), *rest) for day, *rest in rows)
    if outcome.planned:
        say(f"Orders for {outcome.planned_for}, estimated at the latest prices:")
        _show_orders(trade[:4] for trade in outcome.planned)
    elif not len(trades):
        say("No orders were filled.")
    if dry:
        say("Dry run: nothing was sent or saved.")
    else:
        _show_position(ledger)


def show_status(ledger: Ledger) -> None:
    state = ledger.state
    holdings = ledger.table("holdings")
    latest = holdings[holdings["date"].dt.date == state.rebalanced]
    targets = dict(zip(latest["symbol"], latest["target_weight"], strict=True))
    rows = []
    for symbol in sorted({s for s, weight in targets.items() if weight} | state.positions.keys()):
        own = state.positions.get(symbol)
        shares, value = (own.shares, own.shares * own.mark) if own else (0, 0.0)
        weight = percent(value / (state.equity or 1))
        rows.append(
            (symbol, f"{shares:,.9g}", number(value), weight, percent(targets.get(symbol, 0)))
        )
    show_table(("Symbol", "Shares", "Value", "Weight", "Target"), rows)
    waiting = [order for order in ledger.orders() if order.is_open]
    say("\nOpen orders:" + ("" if waiting else " none"))
    if waiting:
        cells = [(o.client_id, o.status, f"{o.shares:+,.9g}", f"{o.filled:+,.9g}") for o in waiting]
        show_table(("Order", "Status", "Shares", "Filled"), cells, left=2)
    _show_position(ledger)


def _show_position(ledger: Ledger) -> None:
    state = ledger.state
    say(
        f"{state.strategy} at the {state.broker} broker, last finished session {state.session}: "
        f"equity {state.equity:,.2f}, cash {state.cash:,.2f}."
    )
    say(f"Next: {next_action(ledger)}.")


def _show_orders(orders: Iterable[tuple[object, ...]]) -> None:
    show_table(
        ("Date", "Symbol", "Shares", "Price"),
        [
            (day, symbol, f"{shares:+,.9g}", f"{price:,.4f}")
            for day, symbol, shares, price in orders
        ],
        left=2,
    )
