"""Keeping the cache of Yahoo's histories current, and saying what it lacks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from time import sleep

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.download.cache import Cache, History, no_bars
from sparsefolio.feeds.download.yahoo import (
    NoPricesError,
    RateLimitedError,
    UnreachableError,
    YahooError,
    download_history,
)
from sparsefolio.market import calendar
from sparsefolio.market.symbols import listing
from sparsefolio.progress import Progress
from sparsefolio.settings.data import DataSettings

RATE_LIMIT_WAITS = (5, 20, 60, 120)
"""Seconds before each further attempt."""

_ERROR_WAITS = (1, 2)
_FAILURES_THAT_MEAN_AN_OUTAGE = 5
_LATE_BAR_PATIENCE = timedelta(days=7)
_TASK = "Downloading from Yahoo"


@dataclass(frozen=True)
class Download:
    """What the cache holds after an update.

    Attributes:
        histories: Every symbol that Yahoo has ever answered for, from the wanted start.
        unanswered: Why each symbol that is still out of date got no answer.
        fetched: How many symbols were answered for this time.
        session: The last finished session.
    """

    histories: dict[str, History]
    unanswered: dict[str, str]
    fetched: int
    session: date

    @property
    def failures(self) -> dict[str, str]:
        """Every symbol that is not up to date, with the reason."""
        notes = {symbol: history.note for symbol, history in self.histories.items() if history.note}
        return dict(sorted((notes | self.unanswered).items()))

    def complete_bars(self) -> tuple[dict[str, pd.DataFrame], list[str]]:
        """Each symbol's bars through the last day that is known for all, with warnings.

        A symbol left behind by a failed download would otherwise look delisted.
        """
        lacking = {name: why for name, why in self.unanswered.items() if name not in self.histories}
        if lacking:
            raise DataError(
                f"The download is incomplete. {_by_reason(lacking)} What arrived is kept: run "
                "again, online, to resume, or leave symbols out with --exclude."
            )
        notes = {name: why for name, why in self.failures.items() if name not in self.unanswered}
        warnings = [_by_reason(notes)] if notes else []
        last = min((self.histories[name].checked for name in self.unanswered), default=self.session)
        if self.unanswered:
            warnings.append(
                f"The prices come from the cache and end on {last}; the last finished session is "
                f"{self.session}. {_by_reason(self.unanswered)}"
            )
        bars = {
            name: history.bars.loc[: pd.Timestamp(last)] for name, history in self.histories.items()
        }
        return {name: frame for name, frame in bars.items() if not frame.empty}, warnings


def update_histories(
    symbols: Iterable[str], settings: DataSettings, progress: Progress
) -> Download:
    """Download, whole, each history that the cache lacks or that is out of date."""
    cache, start = Cache(settings.cache), settings.history_start
    session = calendar.last_settled_session(calendar.now())
    if start > session:
        raise DataError(
            f"--history-start {start} is after the last session, {session}. Move it back."
        )
    cached = {symbol: cache.load(symbol) for symbol in symbols}
    behind = [name for name, history in cached.items() if not _is_current(history, start, session)]
    late = [name for name, history in cached.items() if _awaits_bar(history, session)]
    due = list(dict.fromkeys(behind + late))
    unanswered: dict[str, str] = {}
    stopped = "Not downloaded, because of --offline" if settings.offline else ""
    failures_in_a_row = 0
    for done, symbol in enumerate(due):
        if stopped:
            unanswered[symbol] = stopped
            continue
        progress(_TASK, done, len(due))
        try:
            cached[symbol] = history = _renewed(symbol, cached[symbol], start, session, progress)
        except YahooError as error:
            unanswered[symbol] = str(error)
            failures_in_a_row += 1
            hopeless = isinstance(error, RateLimitedError | UnreachableError)
            if hopeless or failures_in_a_row == _FAILURES_THAT_MEAN_AN_OUTAGE:
                stopped = str(error)
        else:
            cache.save(symbol, history)
            failures_in_a_row = 0
    if due and not stopped:
        progress(_TASK, len(due), len(due))
    histories = {
        symbol: replace(history, bars=history.bars.loc[pd.Timestamp(start) :])
        for symbol, history in cached.items()
        if history is not None and history.start <= start
    }
    still_behind = {name: unanswered[name] for name in behind if name in unanswered}
    return Download(histories, still_behind, len(due) - len(unanswered), session)


def _is_current(history: History | None, start: date, session: date) -> bool:
    return history is not None and history.start <= start and history.checked >= session


def _awaits_bar(history: History | None, session: date) -> bool:
    """Whether a live symbol lacks the newest bar, which Yahoo sometimes adds hours later."""
    if history is None or history.note or history.last_day is None:
        return False
    return session - _LATE_BAR_PATIENCE <= history.last_day < session


def _renewed(
    symbol: str, old: History | None, start: date, session: date, progress: Progress
) -> History:
    """A new history, or the old one if Yahoo has dropped it. The two are never joined."""
    start = start if old is None else min(start, old.start)
    try:
        bars = _download_patiently(symbol, start, session, progress)
    except NoPricesError as error:
        if old is None or old.bars.empty:
            return History(no_bars(), start, session, str(error))
        return History(
            old.bars, start, session, "Yahoo no longer has prices, so the cached ones are kept"
        )
    if old is not None and _lacks_the_past(bars, old.bars):
        note = (
            "Yahoo has dropped the earlier prices, so the cached ones are kept "
            "(delete the symbol's cache file to take the new ones)"
        )
        return History(old.bars, start, session, note)
    return History(bars, start, session)


def _lacks_the_past(new: pd.DataFrame, old: pd.DataFrame) -> bool:
    """Whether only a stub is left, as happens when a ticker is retired or given to another."""
    return not old.empty and bool(old.index[0] < old.index[-1] - _LATE_BAR_PATIENCE < new.index[0])


def _download_patiently(
    symbol: str, start: date, session: date, progress: Progress
) -> pd.DataFrame:
    limit_waits, error_waits = iter(RATE_LIMIT_WAITS), iter(_ERROR_WAITS)
    while True:
        try:
            return download_history(symbol, start, session)
        except YahooError as error:
            limited = isinstance(error, RateLimitedError)
            seconds = next(limit_waits if limited else error_waits, None)
            if seconds is None:
                raise
            for second in range(seconds):
                sleep(1)
                if limited:
                    progress("Waiting out Yahoo's rate limit", second + 1, seconds)


def _by_reason(reasons: Mapping[str, str]) -> str:
    groups: dict[str, list[str]] = defaultdict(list)
    for symbol, reason in reasons.items():
        groups[reason].append(symbol)
    text = " ".join(f"{reason}: {listing(symbols, 30)}." for reason, symbols in groups.items())
    cut_short = any(len(symbols) > 30 for symbols in groups.values())
    return text + " `sparsefolio data fetch` names them all." * cut_short
