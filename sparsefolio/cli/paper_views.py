"""How a paper account is shown."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from sparsefolio.cli.console import say, show_table, warn
from sparsefolio.notices import about_fields_read
from sparsefolio.paper.account import RunSummary
from sparsefolio.paper.ledger import Ledger
from sparsefolio.paper.schedule import next_action
from sparsefolio.reports.text import number, percent
from sparsefolio.settings.fields import flag_name

_MOST_ROWS = 120


def run_view(ledger: Ledger, *, dry: bool) -> Callable[[RunSummary], None]:
    """Notes what the ledger holds now, and gives a function that shows what a run has added."""
    # A fill's first four fields are its date, symbol, shares and price.
    fills = Counter(fill[:4] for fill in ledger.fills())
    events = _events(ledger)

    def show(outcome: RunSummary) -> None:
        earlier = fills + Counter(trade[:4] for trade in outcome.planned)
        trades = list((Counter(fill[:4] for fill in ledger.fills()) - earlier).elements())
        new = [text for text in _events(ledger) if text not in events]
        _show_run(ledger, trades, new, outcome, dry)

    return show


def _events(ledger: Ledger) -> dict[str, None]:
    """Without the changes of settings, which are announced before the run."""
    return dict.fromkeys(
        f"{date} {symbol} {event}: {detail}"
        for date, symbol, event, detail in ledger.events()
        if event != "settings"
    )


def _show_run(
    ledger: Ledger,
    trades: Sequence[tuple[object, ...]],
    events: list[str],
    outcome: RunSummary,
    dry: bool,
) -> None:
    if trades or outcome.planned:
        warn(about_fields_read(outcome.warnings, outcome.fields_used))
    warn(events)
    for note in outcome.notes:
        say(note)
    if trades:
        say(f"{len(trades)} {'orders would fill' if dry else 'fills'}:")
        _show_orders(trades[-_MOST_ROWS:])
    if outcome.planned:
        say(f"Orders for {outcome.planned_for}, estimated at the latest prices:")
        _show_orders(trade[:4] for trade in outcome.planned)
    elif not trades:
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
    wanted = {symbol for symbol, weight in targets.items() if weight}
    for symbol in sorted(wanted | state.positions.keys()):
        position = state.positions.get(symbol)
        shares = position.shares if position else 0
        value = shares * position.mark if position else 0.0
        weight = percent(value / (state.equity or 1))
        target = percent(targets.get(symbol, 0))
        rows.append((symbol, f"{shares:,.9g}", number(value), weight, target))
    show_table(("Symbol", "Shares", "Value", "Weight", "Target"), rows)
    if frozen := sorted(state.frozen & state.positions.keys()):
        say(f"\nNot traded, for lack of a price: {', '.join(frozen)}")
    waiting = [order for order in ledger.orders() if order.is_open]
    say("\nOpen orders:" if waiting else "\nOpen orders: none")
    if waiting:
        cells = []
        for order in waiting:
            shares_text, filled_text = f"{order.shares:+,.9g}", f"{order.filled:+,.9g}"
            cells.append((order.client_id, order.symbol, order.status, shares_text, filled_text))
        show_table(("Order", "Symbol", "Status", "Shares", "Filled"), cells, left=3)
    if state.options and (flags := state.options.flags):
        say(f"Remembered flags: {', '.join(sorted(map(flag_name, flags)))}")
    _show_position(ledger)


def _show_position(ledger: Ledger) -> None:
    state = ledger.state
    say(
        f"{state.strategy} at the {state.broker} broker, last finished session {state.session}: "
        f"equity {state.equity:,.2f}, cash {state.cash:,.2f}."
    )
    apart = [f"{shares:,.9g} {symbol}" for symbol, shares in sorted(state.apart.items())]
    if state.cash_apart:
        apart.append(f"{state.cash_apart:,.2f} in cash")
    if apart:
        say(f"Held apart, as the broker lacks it, but counted in the equity: {', '.join(apart)}.")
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
