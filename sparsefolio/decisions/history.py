"""All the selections of a run, and the warnings about its decisions."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from sparsefolio.decisions.policy import Decision, Policy, Selection
from sparsefolio.feeds.stock_data import coverage_warnings
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.notices import (
    Notice,
    about_fields_read,
    grave,
    minor,
    of_kind,
)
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
    """No selection depends on another or on an account, so they are made side by side."""
    shared = (market, policy)
    return map_tasks(_select, shared, days, jobs=jobs, progress=progress, label=policy.name)


def pick_in_turn(
    market: Market, policy: Policy, selections: Iterable[Selection]
) -> Iterator[Selection]:
    previous: list[str] = []
    shorts: Sequence[str] = ()
    for selection in selections:
        picked = policy.pick(market, selection, previous, shorts)
        previous, shorts = picked.longs, picked.shorts
        yield picked


def decision_warnings(market: Market, policy: Policy, decisions: Sequence[Decision]) -> list[str]:
    """Equal notes as one warning with their dates, after those about a file of scores."""
    dates, unit = defaultdict(list), policy.schedule.unit
    for decision in decisions:
        for note in decision.notes:
            dates[note].append(f"{decision.date:{'%Y-%m-%d' if unit == 'week' else '%Y-%m'}}")
    return [*score_warnings(market, policy), *_stale_warnings(policy, decisions)] + [
        Notice.of(note).reworded(
            f"{policy.name}, in {len(days)} of {len(decisions)} {unit}s"
            + (f" ({listing(days, 6)})" if len(days) < len(decisions) else "")
            + f": {note.rstrip('.')}.",
        )
        for note, days in dates.items()
    ]


def selection_warnings(
    market: Market, policy: Policy, decision: Decision, until: pd.Timestamp | None = None
) -> list[str]:
    """All that can touch a single decision, or its orders up to the day `until`."""
    rules = policy.windows
    first = rules.history_start(rules.schedule.end_of(decision.date.date()) + dt.timedelta(days=1))
    before = market.sessions[max(int(market.sessions.searchsorted(pd.Timestamp(first))) - 1, 0)]
    notes = [Notice.of(n).reworded(f"{policy.name}: {n.rstrip('.')}.") for n in decision.notes]
    about_data = market.warnings_between(before, until or decision.date)
    used = about_data_used(about_data, market, fields_used(policy, [decision]))
    return [
        *(notice for notice in used if notice.kind not in ("benchmark", "fills")),
        *score_warnings(market, policy),
        *_stale_warnings(policy, [decision]),
        *notes,
    ]


def fields_used(policy: Policy, decisions: Iterable[Decision]) -> set[str]:
    """The fields of `--data` that plugins read, or that `--max-per` groups by."""
    return set(policy.max_per).union(*(decision.fields_read for decision in decisions))


def about_data_used(
    warnings: Iterable[str], market: Market, used: set[str], *, is_shown: bool = False
) -> list[Notice]:
    """A Market's warnings without those about unused fields. A report may still show a field."""
    notices = about_fields_read(warnings, used)
    if market.data and not (used or is_shown):
        text = f"--data had no effect: nothing read its fields, {listing([*market.data])}."
        notices.append(minor(text, "options"))
    return notices


def score_warnings(market: Market, policy: Policy) -> list[str]:
    scores = policy.selector.target
    if not isinstance(scores, ScoreTable):
        return []
    misses = (grave(text, "scores") for text in coverage_warnings(scores.table, market))
    return [*of_kind("scores", scores.warnings), *misses]


def _stale_warnings(policy: Policy, decisions: Sequence[Decision]) -> list[str]:
    counts = Counter(symbol for decision in decisions for symbol in decision.stale)
    if not counts:
        return []
    of = f"of {len(decisions)} {policy.schedule.unit}s"
    names = [f"{s} ({n} {of})" if decisions[1:] else s for s, n in counts.most_common()]
    text = (
        f"Left out as stale, with under half of a window's returns distinct: {listing(names, 5)}. "
        "If such prices are right, as a bill fund's are, name the symbol in --allow-stale."
    )
    return [Notice(text, "prices")]


def _select(shared: tuple[Market, Policy], date: pd.Timestamp) -> Selection:
    market, policy = shared
    return policy.select(market, date)
