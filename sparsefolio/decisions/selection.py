"""One period's portfolio, without trading it."""

import dataclasses
import datetime as dt
import re

import pandas as pd

from sparsefolio.decisions.history import pick_in_turn, select_all
from sparsefolio.decisions.period import period_of
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.decisions.schedule import Schedule
from sparsefolio.errors import SettingsError
from sparsefolio.market.calendar import NYSE, next_session
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    of_kind,
)
from sparsefolio.progress import Progress, silent

_DAY = dt.timedelta(days=1)


def decision_day(
    market: Market, month: str | None, schedule: Schedule, exchange: str = NYSE, delay: int = 0
) -> pd.Timestamp:
    """The last decision day up to the end of `month` (YYYY-MM), by default of the data.

    By default it is also one whose `delay` is over by the next open.
    """
    sessions = market.sessions
    if month is not None and not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month):
        raise SettingsError(f"--month cannot be {month!r}: write it as YYYY-MM, such as 2008-09.")
    days = list(schedule.last_sessions(sessions))
    if month in (None, f"{sessions[-1]:%Y-%m}") and _ends_its_period(
        sessions[-1], schedule, exchange
    ):
        days.append(sessions[-1])
    if delay and not month:
        days = [day for day in days if (sessions > day).sum() >= delay]
    if month:
        # A longer period's decision stays in force, but a month without data has none.
        end = pd.Period(month).end_time.date()
        since = min(end.replace(day=1), schedule.start_of(schedule.previous_end(end + _DAY)))
        days = [day for day in days if since <= day.date() <= end]
    if not days:
        raise SettingsError(
            f"The data has no complete {schedule.unit}{f' {month}' if month else ''}: it runs "
            f"from {sessions[0]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}."
        )
    return days[-1]


def decide_as_in_a_backtest(
    market: Market,
    policy: Policy,
    day: pd.Timestamp,
    start: dt.date | None,
    progress: Progress = silent,
) -> Decision:
    """Under `--keep` the earlier picks matter, so they are made too, from `start` on."""
    earlier = []
    if policy.keep and (policy.windows.decision_days(market) < day).any():
        rules, days = policy.windows, policy.windows.decision_days(market)
        if start is not None and start > day.date():
            days = days[:0]
        elif start is not None:
            days = days[days >= period_of(market, rules, start, None).decision_days[0]]
        earlier = [made for made in days if made < day]
    selections = select_all(market, policy, [*earlier, day], progress=progress)
    decision, notes = policy.decide(market, [*pick_in_turn(market, policy, selections)][-1]), []
    if earlier:
        first = f"{earlier[0]:%Y-%m-%d}"
        notes.append(f"--keep followed the picks of a backtest whose first decision is on {first}")
    if decision.held is not None:
        notes.append("the weights are those for an account without holdings; `orders` takes yours")
    return dataclasses.replace(decision, notes=(*decision.notes, *of_kind("picks", notes)))


def portfolio_table(decision: Decision) -> pd.DataFrame:
    """Score and weight by symbol, best first."""
    scores = decision.scores.reindex(decision.weights.index)
    return pd.DataFrame({"score": scores, "weight": decision.weights}).rename_axis("symbol")


def _ends_its_period(day: pd.Timestamp, schedule: Schedule, exchange: str) -> bool:
    end = schedule.end_of(day.date())
    # Building a calendar is slow, and New York's only matters for a holiday such as Good Friday.
    if exchange == NYSE and (day + pd.offsets.BDay()).date() > end:
        return True
    if exchange == NYSE and day.date() + 5 * _DAY <= end:
        return False
    return next_session(day.date(), exchange).date() > end
