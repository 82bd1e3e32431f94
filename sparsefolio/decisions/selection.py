"""Decides the portfolio of a single period, without trading it."""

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
from sparsefolio.notices import of_kind
from sparsefolio.progress import Progress, silent

_DAY = dt.timedelta(days=1)


def decision_day(
    market: Market, month: str | None, schedule: Schedule, exchange: str = NYSE, delay: int = 0
) -> pd.Timestamp:
    """The last decision day up to the end of `month` (YYYY-MM), by default of the data.

    Without a month, the decision's `delay` in sessions must also be over by the next open.
    """
    sessions = market.sessions
    if month is not None and not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month):
        raise SettingsError(f"--month cannot be {month!r}: write it as YYYY-MM, such as 2008-09.")
    days = list(schedule.last_sessions(sessions))
    # No later session shows whether the last one ends a period, so the calendar must say.
    last_session = sessions[-1]
    may_be_wanted = month is None or month == f"{last_session:%Y-%m}"
    if may_be_wanted and _ends_its_period(last_session, schedule, exchange):
        days.append(last_session)
    if month:
        days = _days_for_month(days, month, schedule)
    elif delay:
        days = [day for day in days if (sessions > day).sum() >= delay]
    if not days:
        period = f"{schedule.unit} {month}" if month else schedule.unit
        raise SettingsError(
            f"The data has no complete {period}: it runs "
            f"from {sessions[0]:%Y-%m-%d} to {last_session:%Y-%m-%d}."
        )
    return days[-1]


def _days_for_month(days: list[pd.Timestamp], month: str, schedule: Schedule) -> list[pd.Timestamp]:
    """The decision days in `month`, or in the last period that had ended by the end of it.

    A quarter's decision thus serves for the next two months, but an older one never stands in
    for a period without data.
    """
    month_end = pd.Period(month).end_time.date()
    last_period_end = schedule.previous_end(month_end + _DAY)
    first_day = min(month_end.replace(day=1), schedule.start_of(last_period_end))
    return [day for day in days if first_day <= day.date() <= month_end]


def decide_as_in_a_backtest(
    market: Market,
    policy: Policy,
    day: pd.Timestamp,
    start: dt.date | None,
    progress: Progress = silent,
) -> Decision:
    """The decision that a backtest from `start` would make on `day`, but without holdings.

    Under `--keep` it depends on the earlier picks, so those are made too.
    """
    earlier = _earlier_decision_days(market, policy, day, start) if policy.keep else []
    selections = select_all(market, policy, [*earlier, day], progress=progress)
    picked = list(pick_in_turn(market, policy, selections))
    decision = policy.decide(market, picked[-1])
    notes = []
    if earlier:
        first = f"{earlier[0]:%Y-%m-%d}"
        notes.append(f"--keep followed the picks of a backtest whose first decision is on {first}")
    if decision.held is not None:
        notes.append("the weights are those for an account without holdings; `orders` takes yours")
    return dataclasses.replace(decision, notes=(*decision.notes, *of_kind("picks", notes)))


def _earlier_decision_days(
    market: Market, policy: Policy, day: pd.Timestamp, start: dt.date | None
) -> list[pd.Timestamp]:
    """The days before `day` on which a backtest from `start` would have decided."""
    days = policy.windows.decision_days(market)
    earlier = days[days < day]
    if start is None or earlier.empty:
        return list(earlier)
    if start > day.date():
        return []
    first_day = period_of(market, policy.windows, start, None).decision_days[0]
    return list(earlier[earlier >= first_day])


def portfolio_table(decision: Decision) -> pd.DataFrame:
    """Score and weight by symbol, best first."""
    scores = decision.scores.reindex(decision.weights.index)
    return pd.DataFrame({"score": scores, "weight": decision.weights}).rename_axis("symbol")


def _ends_its_period(day: pd.Timestamp, schedule: Schedule, exchange: str) -> bool:
    """Whether the exchange has no more sessions in the period of `day`."""
    period_end = schedule.end_of(day.date())
    # Building a calendar is slow, and New York's only matters for a holiday such as Good Friday.
    if exchange == NYSE:
        next_weekday = (day + pd.offsets.BDay()).date()
        if next_weekday > period_end:
            return True
        if day.date() + 5 * _DAY <= period_end:
            return False
    return next_session(day.date(), exchange).date() > period_end
