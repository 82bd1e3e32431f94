"""Keeping the cache of Yahoo's histories current, and saying what it lacks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from time import sleep

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.download.cache import FORMAT_VERSION, Cache, History, no_bars
from sparsefolio.feeds.download.yahoo import (
    EmptyAnswerError,
    NoPricesError,
    RateLimitedError,
    UnreachableError,
    YahooError,
    download_history,
)
from sparsefolio.market import calendar
from sparsefolio.market.symbols import listing
from sparsefolio.notices import grave
from sparsefolio.progress import Progress
from sparsefolio.settings.data import DataSettings

RATE_LIMIT_WAITS = (5, 20, 60, 120)
"""Seconds before each further attempt."""

_ERROR_WAITS = (1, 2)
_FAILURES_THAT_MEAN_AN_OUTAGE = 5
_LATE_BAR_PATIENCE = timedelta(days=7)
_LONGEST_REST = timedelta(days=30)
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

    @property
    def ended(self) -> dict[str, str]:
        """The failures of symbols that no longer trade. They hold no other history back."""
        return {
            name: reason
            for name, reason in self.failures.items()
            if name in self.histories
            and (name not in self.unanswered or _has_ended(self.histories[name]))
        }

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
        ended = self.ended
        behind = {name: why for name, why in self.unanswered.items() if name not in ended}
        last = min((_known_through(self.histories[name]) for name in behind), default=self.session)
        warning = grave(
            f"The prices come from the cache and end on {last}; the last finished session is "
            f"{self.session}. {_by_reason(behind)}",
            "outage",
        )
        bars = {
            name: _price_columns(history.bars.loc[: pd.Timestamp(last)])
            for name, history in self.histories.items()
        }
        return {name: frame for name, frame in bars.items() if not frame.empty}, [warning] * bool(
            behind
        )


def update_histories(
    symbols: Iterable[str], settings: DataSettings, progress: Progress
) -> Download:
    """Download, whole, each history that the cache lacks or that is out of date."""
    cache, start = Cache(settings.cache), settings.history_start
    session = calendar.last_settled_session(calendar.now(), settings.calendar)
    if start > session:
        raise DataError(
            f"--history-start {start} is after the last session, {session}. Move it back."
        )
    cached = {symbol: cache.load(symbol) for symbol in symbols}
    behind = [name for name, history in cached.items() if not _is_current(history, start, session)]
    late = [name for name, history in cached.items() if _awaits_bar(history, session)]
    # Under a quota, what comes last is never reached. Indices come first among equals.
    due = sorted(dict.fromkeys(behind + late), key=lambda name: _urgency(cached[name], start))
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


def _price_columns(bars: pd.DataFrame) -> pd.DataFrame:
    """The columns that a Market needs, less those that an old cache file lacks."""
    lacking = [name for name in ("high", "low", "raw_close") if bars[name].isna().all()]
    return bars.drop(columns=["split", *lacking])


def _is_doubtful(history: History) -> bool:
    """Whether its note may be that of an outage, which version 1 took for a delisting."""
    return bool(history.note) and history.version < FORMAT_VERSION


def _has_ended(history: History) -> bool:
    if history.last_day is None or (history.note and not _is_doubtful(history)):
        return True
    silence = history.checked - history.last_day
    return silence > (_LONGEST_REST if history.note else _LATE_BAR_PATIENCE)


def _known_through(history: History) -> date:
    return history.last_day if history.note and history.last_day else history.checked


def _urgency(history: History | None, start: date) -> tuple[int, date]:
    """Missing histories, then the live ones from the oldest, then those that have ended."""
    if history is None or history.start > start:
        return 0, date.min
    return 1 + _has_ended(history), history.checked


def _is_current(history: History | None, start: date, session: date) -> bool:
    if history is None or history.start > start:
        return False
    if history.checked >= session or _is_doubtful(history) or not _has_ended(history):
        return history.checked >= session
    # The longer a symbol has been silent, the less often it is asked for.
    rest = (
        _LATE_BAR_PATIENCE if history.last_day is None else (history.checked - history.last_day) / 2
    )
    return session - history.checked < min(rest, _LONGEST_REST)


def _awaits_bar(history: History | None, session: date) -> bool:
    """Whether a live symbol lacks the newest bar, which Yahoo sometimes adds hours later."""
    if history is not None and _is_doubtful(history):
        return True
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
        if isinstance(error, EmptyAnswerError) and not _has_ended(old):
            raise YahooError(str(error)) from error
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
