"""What a paper account will do next, and when a following run should wake."""

import datetime as dt

from sparsefolio.decisions.schedule import schedule_named
from sparsefolio.market import calendar
from sparsefolio.paper.ledger import Ledger

# Opening prices settle, and vendors finish a day's bars, a little after the bell.
_AFTER_OPEN = dt.timedelta(minutes=5)
_AFTER_CLOSE = dt.timedelta(minutes=45)
_RETRY = dt.timedelta(minutes=10)


def next_action(ledger: Ledger) -> str:
    state = ledger.state
    exchange = state.settings.get("calendar", calendar.NYSE)
    upcoming = calendar.next_session(state.session, exchange).date()
    if any(order.is_open for order in ledger.orders()):
        return "follow up the open orders, at the next run"
    schedule = schedule_named(state.settings.get("rebalance", "monthly"))
    if state.rebalance.period != schedule.start_of(upcoming):
        return f"rebalance at the open of {upcoming}"
    if state.rebalance.targets:
        symbols = ", ".join(sorted(state.rebalance.targets))
        return f"finish the rebalance ({symbols}) in the next session"
    period_end = schedule.end_of(upcoming)
    decision_day = calendar.schedule(upcoming, period_end, exchange).index[-1]
    return (
        f"decide on the close of {decision_day:%Y-%m-%d}, and rebalance at the open of "
        f"{calendar.next_session(period_end, exchange):%Y-%m-%d}"
    )


def next_wake(
    now: dt.datetime, exchange: str = calendar.NYSE, *, at_open: bool, retry: bool
) -> dt.datetime:
    """Shortly after the next close, or open if the broker trades live; sooner for a retry."""
    sessions = calendar.schedule(
        now.date() - dt.timedelta(days=1), now.date() + dt.timedelta(days=30), exchange
    )
    moments = [close + _AFTER_CLOSE for close in sessions["close"]]
    if at_open:
        openings = [*sessions["open"], *sessions["break_end"].dropna()]
        moments += [opening + _AFTER_OPEN for opening in openings]
    wake: dt.datetime = min(moment for moment in moments if moment > now).to_pydatetime()
    return min(wake, now + _RETRY) if retry else wake
