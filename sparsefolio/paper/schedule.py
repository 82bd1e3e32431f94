"""What a paper account will do next, and when a following run should wake."""

import datetime as dt

from sparsefolio.decisions.windows import WindowRules
from sparsefolio.market import calendar
from sparsefolio.paper.ledger import Ledger
from sparsefolio.settings.run import SelectSettings

# Opening prices settle, and vendors finish a day's bars, a little after the bell.
_AFTER_OPEN = dt.timedelta(minutes=5)
_AFTER_CLOSE = dt.timedelta(minutes=45)
_DAY = dt.timedelta(days=1)
_RETRY = dt.timedelta(minutes=10)


def next_action(ledger: Ledger) -> str:
    state = ledger.state
    exchange = state.settings.get("calendar", calendar.NYSE)
    upcoming = calendar.next_session(state.session, exchange).date()
    if any(order.is_open for order in ledger.orders()):
        return "follow up the open orders, at the next run"
    names = ("rebalance", "rebalance_months", "delay")
    known = {name: state.settings[name] for name in names if name in state.settings}
    rules = WindowRules.of(SelectSettings(**known))
    period = period_in_force(rules, upcoming, exchange)
    if state.rebalance.is_bankrupt:
        return "nothing, as the account has lost all its equity"
    if state.rebalance.period != period:
        return f"rebalance at the open of {upcoming}"
    if state.rebalance.targets:
        symbols = ", ".join(sorted(state.rebalance.targets))
        return f"finish the rebalance ({symbols}) in the next session"
    period_end = rules.schedule.end_of(period)
    decision_day = calendar.schedule(period, period_end, exchange).index[-1]
    later = calendar.schedule(period_end + _DAY, period_end + _span(rules), exchange).index
    return (
        f"decide on the close of {decision_day:%Y-%m-%d}, and rebalance at the open of "
        f"{later[rules.delay]:%Y-%m-%d}"
    )


def period_in_force(rules: WindowRules, day: dt.date, exchange: str) -> dt.date:
    """The start of the period whose portfolio is to be held on a session, given `--delay`."""
    if rules.delay:
        day = calendar.schedule(day - _span(rules), day - _DAY, exchange).index[-rules.delay].date()
    return rules.schedule.start_of(day)


def _span(rules: WindowRules) -> dt.timedelta:
    """Surely more than the delay's sessions."""
    return (2 * rules.delay + 20) * _DAY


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
