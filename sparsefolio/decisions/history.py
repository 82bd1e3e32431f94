"""All the selections of a run, and the warnings about its decisions."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from sparsefolio.decisions.policy import Decision, Policy, Selection
from sparsefolio.feeds.stock_data import coverage_warnings
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.notices import Notice, about_fields_read, grave, minor, of_kind
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.selectors.score_table import ScoreTable


def select_all(
    market: Market,
    policy: Policy,
    days: Sequence[pd.Timestamp],
    jobs: int | None = None,
    progress: Progress = silent,
) -> list[Selection]:
    """The selection of each day. None depends on another, so they can be made in parallel."""
    shared = (market, policy)
    return map_tasks(_select, shared, days, jobs=jobs, progress=progress, label=policy.name)


def pick_in_turn(
    market: Market, policy: Policy, selections: Iterable[Selection]
) -> Iterator[Selection]:
    """Each selection with its picks, where `--keep` looks at the picks of the one before."""
    previous_longs: list[str] = []
    previous_shorts: Sequence[str] = ()
    for selection in selections:
        picked = policy.pick(market, selection, previous_longs, previous_shorts)
        previous_longs = picked.longs
        previous_shorts = picked.shorts
        yield picked


def decision_warnings(market: Market, policy: Policy, decisions: Sequence[Decision]) -> list[str]:
    """A run's warnings about a file of scores, about stale prices and from its decisions' notes."""
    return [
        *score_warnings(market, policy),
        *_stale_warnings(policy, decisions),
        *_grouped_notes(policy, decisions),
    ]


def _grouped_notes(policy: Policy, decisions: Sequence[Decision]) -> list[str]:
    """One warning for each distinct note, which says in which periods it came up."""
    unit = policy.schedule.unit
    date_format = "%Y-%m-%d" if unit == "week" else "%Y-%m"
    dates_by_note = defaultdict(list)
    for decision in decisions:
        for note in decision.notes:
            dates_by_note[note].append(decision.date.strftime(date_format))
    warnings: list[str] = []
    for note, dates in dates_by_note.items():
        when = f"in {len(dates)} of {len(decisions)} {unit}s"
        if len(dates) < len(decisions):
            when += f" ({listing(dates, 6)})"
        warnings.append(Notice.of(note).reworded(f"{policy.name}, {when}: {note.rstrip('.')}."))
    return warnings


def selection_warnings(
    market: Market, policy: Policy, decision: Decision, until: pd.Timestamp | None = None
) -> list[str]:
    """The warnings that apply to a single decision, and to its orders up to the day `until`."""
    first_session = _first_session_read(market, policy, decision)
    data_warnings = market.warnings_between(first_session, until or decision.date)
    data_notices = about_data_used(data_warnings, market, fields_used(policy, [decision]))
    notes = [
        Notice.of(note).reworded(f"{policy.name}: {note.rstrip('.')}.") for note in decision.notes
    ]
    return [
        *(notice for notice in data_notices if notice.kind not in ("benchmark", "fills")),
        *score_warnings(market, policy),
        *_stale_warnings(policy, [decision]),
        *notes,
    ]


def _first_session_read(market: Market, policy: Policy, decision: Decision) -> pd.Timestamp:
    """The session before the decision's earliest window, whose close gives the first return."""
    next_period_start = policy.schedule.end_of(decision.date.date()) + dt.timedelta(days=1)
    first_day = policy.windows.history_start(next_period_start)
    first_row = int(market.sessions.searchsorted(pd.Timestamp(first_day)))
    return market.sessions[max(first_row - 1, 0)]


def fields_used(policy: Policy, decisions: Iterable[Decision]) -> set[str]:
    """The fields of `--data` that plugins read, or that `--max-per` groups by."""
    return set(policy.max_per).union(*(decision.fields_read for decision in decisions))


def about_data_used(
    warnings: Iterable[str], market: Market, used: set[str], *, is_shown: bool = False
) -> list[Notice]:
    """A Market's warnings, without those about fields of `--data` that are not among the `used`.

    It adds a warning if no field was used at all, unless `is_shown` says that a report shows one.
    """
    notices = about_fields_read(warnings, used)
    if market.data and not (used or is_shown):
        text = f"--data had no effect: nothing read its fields, {listing([*market.data])}."
        notices.append(minor(text, "options"))
    return notices


def score_warnings(market: Market, policy: Policy) -> list[str]:
    """The warnings about a file of scores and the stocks that it lacks, if that is the selector."""
    scores = policy.selector.target
    if not isinstance(scores, ScoreTable):
        return []
    about_coverage = [grave(text, "scores") for text in coverage_warnings(scores.table, market)]
    return [*of_kind("scores", scores.warnings), *about_coverage]


def _stale_warnings(policy: Policy, decisions: Sequence[Decision]) -> list[str]:
    """One warning that names the stocks that were left out for stale prices, if any were."""
    counts = Counter(symbol for decision in decisions for symbol in decision.stale)
    if not counts:
        return []
    if len(decisions) > 1:
        periods = f"{len(decisions)} {policy.schedule.unit}s"
        names = [f"{symbol} ({count} of {periods})" for symbol, count in counts.most_common()]
    else:
        names = [symbol for symbol, _ in counts.most_common()]
    text = (
        f"Left out as stale, with under half of a window's returns distinct: {listing(names, 5)}. "
        "If such prices are right, as a bill fund's are, name the symbol in --allow-stale."
    )
    return [Notice(text, "prices")]


def _select(shared: tuple[Market, Policy], date: pd.Timestamp) -> Selection:
    market, policy = shared
    return policy.select(market, date)
