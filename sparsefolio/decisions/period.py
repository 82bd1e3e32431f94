"""Which sessions a run covers, and which of them it decides on."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.numerics.arrays import Ints


@dataclass(frozen=True)
class Period:
    """Rows of a Market: the first invested, the last, and the first traded for each decision."""

    first: int
    last: int
    decision_days: tuple[pd.Timestamp, ...]
    fill_rows: tuple[int, ...]

    @property
    def decisions(self) -> list[tuple[pd.Timestamp, int]]:
        """Each decision's day, and the row on which it is first traded."""
        return list(zip(self.decision_days, self.fill_rows, strict=True))

    @property
    def rows(self) -> slice:
        """The sessions of an equity curve, which starts from the close before the first trade."""
        return slice(self.first - 1, self.last + 1)


def period_of(
    market: Market, rules: WindowRules, start: dt.date | None, end: dt.date | None
) -> Period:
    """A start within a period trades the decision that is in force on that day."""
    sessions = market.sessions
    span = f"The data runs from {sessions[0]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}"
    days = rules.decision_days(market)
    fill_rows = sessions.get_indexer(days) + 1 + rules.delay
    days, fill_rows = days[fill_rows < len(sessions)], fill_rows[fill_rows < len(sessions)]
    if days.empty:
        after = f"{rules.delay + 1} sessions" if rules.delay else "a session"
        raise SettingsError(
            f"{span}, which is too short: a run needs {rules.need}, the "
            f"close before that, and {after} after it.{_late_series(market)}"
        )
    needed = "the selector's history" if rules.history else "a whole window"
    earliest = f"the first day with {needed} behind it is {sessions[fill_rows[0]]:%Y-%m-%d}"
    if start and sessions.searchsorted(pd.Timestamp(start)) < fill_rows[0]:
        raise SettingsError(
            f"--start {start} is too early. {span}, and {earliest}.{_late_series(market, start)}"
        )
    period = period_on(sessions, days, fill_rows, start, end)
    if period is None:
        raise SettingsError(f"No session lies between --start and --end. {span}, and {earliest}.")
    return period


def period_on(
    sessions: pd.DatetimeIndex,
    days: pd.DatetimeIndex,
    fill_rows: Ints,
    start: dt.date | None,
    end: dt.date | None,
) -> Period | None:
    """For decisions on `days` that are first traded on `fill_rows`; None if no session is left."""
    first = max(int(fill_rows[0]), int(sessions.searchsorted(pd.Timestamp(start))) if start else 0)
    last = int(sessions.searchsorted(pd.Timestamp(end), "right") if end else len(sessions)) - 1
    if first > last:
        return None
    used = slice(fill_rows.searchsorted(first, "right") - 1, fill_rows.searchsorted(last, "right"))
    return Period(first, last, tuple(days[used]), tuple(fill_rows[used].clip(first).tolist()))


def _late_series(market: Market, start: dt.date | None = None) -> str:
    """A sentence that names what begins last: the market factor, or else the stocks."""
    name, known = market.factors.columns[0], market.factors.iloc[:, 0].notna()
    if name in market.close:
        known = market.close[name].notna()
    if known.any() and not known.iloc[0]:
        return (
            f" The market factor {name} starts only on {known.idxmax():%Y-%m-%d}: give it a "
            "longer history, or name another in --factors."
        )
    if start is None:
        return ""
    first = market.close.iloc[0][list(market.stocks)].dropna().index.tolist()
    return f" No stock starts earlier than {listing(first, 3)}."


def common_periods(
    market: Market, rules: Sequence[WindowRules], start: dt.date | None, end: dt.date | None
) -> list[Period]:
    """A period for each of `rules`, over the same sessions: the longest window sets the start."""
    longest_first = sorted(dict.fromkeys(rules), key=lambda own: -own.lookback - (own.history or 0))
    periods = {own: period_of(market, own, start, end) for own in longest_first}
    first = max(period.first for period in periods.values())
    for own in [own for own, period in periods.items() if period.first < first]:
        periods[own] = period_of(market, own, market.sessions[first].date(), end)
    return [periods[own] for own in rules]
