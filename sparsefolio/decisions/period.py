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
    """The span of a run, as rows of a Market.

    Attributes:
        first: The row of the first trades.
        last: The row of the run's last session.
        decision_days: The sessions at whose closes the run's decisions are made.
        fill_rows: For each decision, the row on which it is first traded.
    """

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
    """The Period from `start` to `end`, which default to as much as the data allows.

    A run that starts between two decisions first trades the one that is in force on that day.
    """
    sessions = market.sessions
    span = f"The data runs from {sessions[0]:%Y-%m-%d} to {sessions[-1]:%Y-%m-%d}"
    days = rules.decision_days(market)
    fill_rows = sessions.get_indexer(days) + 1 + rules.delay
    is_traded = fill_rows < len(sessions)
    days = days[is_traded]
    fill_rows = fill_rows[is_traded]
    if days.empty:
        after = f"{rules.delay + 1} sessions" if rules.delay else "a session"
        raise SettingsError(
            f"{span}, which is too short: a run needs {rules.need}, the "
            f"close before that, and {after} after it.{_late_start_hint(market)}"
        )
    needed = "the selector's history" if rules.history else "a whole window"
    earliest = f"the first day with {needed} behind it is {sessions[fill_rows[0]]:%Y-%m-%d}"
    if start and sessions.searchsorted(pd.Timestamp(start)) < fill_rows[0]:
        raise SettingsError(
            f"--start {start} is too early. {span}, and {earliest}."
            f"{_late_start_hint(market, start)}"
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
    """The Period of decisions on `days` that are first traded on `fill_rows`.

    It is None if no such session lies between `start` and `end`.
    """
    first = int(fill_rows[0])
    if start:
        first = max(first, int(sessions.searchsorted(pd.Timestamp(start))))
    last = len(sessions) - 1
    if end:
        last = int(sessions.searchsorted(pd.Timestamp(end), "right")) - 1
    if first > last:
        return None
    in_force_at_start = fill_rows.searchsorted(first, "right") - 1
    in_run = slice(in_force_at_start, fill_rows.searchsorted(last, "right"))
    # The first decision may be older than the run, and is then traded on the run's first row.
    rows_in_run = fill_rows[in_run].clip(first)
    return Period(first, last, tuple(days[in_run]), tuple(rows_in_run.tolist()))


def _late_start_hint(market: Market, start: dt.date | None = None) -> str:
    """A sentence, with a leading space, about the series that keep a run from starting earlier.

    It names the market factor if that starts late. Otherwise, given a `start`, it names the
    earliest stocks.
    """
    factor = market.factors.columns[0]
    series = market.close[factor] if factor in market.close else market.factors.iloc[:, 0]
    is_known = series.notna()
    if is_known.any() and not is_known.iloc[0]:
        return (
            f" The market factor {factor} starts only on {is_known.idxmax():%Y-%m-%d}: give it a "
            "longer history, or name another in --factors."
        )
    if start is None:
        return ""
    earliest_stocks = market.close.iloc[0][list(market.stocks)].dropna().index.tolist()
    return f" No stock starts earlier than {listing(earliest_stocks, 3)}."


def common_periods(
    market: Market, rules: Sequence[WindowRules], start: dt.date | None, end: dt.date | None
) -> list[Period]:
    """A period for each of `rules`, over the same sessions: the longest window sets the start."""
    # If the data is too short, the error should be about the rules that need the most.
    longest_first = sorted(dict.fromkeys(rules), key=_months_needed, reverse=True)
    periods = {windows: period_of(market, windows, start, end) for windows in longest_first}
    first = max(period.first for period in periods.values())
    for windows in longest_first:
        if periods[windows].first < first:
            periods[windows] = period_of(market, windows, market.sessions[first].date(), end)
    return [periods[windows] for windows in rules]


def _months_needed(rules: WindowRules) -> int:
    return rules.lookback + (rules.history or 0)
