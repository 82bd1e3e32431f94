"""One month's portfolio, without trading it."""

import datetime as dt
import re

import pandas as pd

from sparsefolio.decisions.policy import Decision
from sparsefolio.decisions.windows import month_ends
from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market


def decision_day(market: Market, month: str | None) -> pd.Timestamp:
    """The last session of `month` (YYYY-MM), by default of the last complete month."""
    sessions = market.sessions
    if month is not None and not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month):
        raise SettingsError(f"--month cannot be {month!r}: write it as YYYY-MM, such as 2008-09.")
    days = {f"{day:%Y-%m}": day for day in month_ends(sessions)}
    if month not in days and _ends_its_month(sessions[-1]):
        days[f"{sessions[-1]:%Y-%m}"] = sessions[-1]
    wanted = month or max(days, default="")
    if wanted not in days:
        raise SettingsError(
            f"The data has no complete month{f' {month}' if month else ''}: it runs from "
            f"{sessions[0]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}."
        )
    return days[wanted]


def portfolio_table(decision: Decision) -> pd.DataFrame:
    """Score and weight by symbol, best first."""
    scores = decision.scores.reindex(decision.weights.index)
    return pd.DataFrame({"score": scores, "weight": decision.weights}).rename_axis("symbol")


def _ends_its_month(day: pd.Timestamp) -> bool:
    if (day + pd.offsets.BDay()).month != day.month:
        return True
    if (day + dt.timedelta(days=5)).month == day.month:
        return False
    # Only a holiday, such as Good Friday on the 29th, can end the month now.
    from sparsefolio.market.calendar import next_session

    return next_session(day.date()).month != day.month
