"""All the decisions of a run."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from sparsefolio.decisions.policy import Decision, Policy, Selection
from sparsefolio.feeds.stock_data import coverage_warnings
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.severity import Grave, Minor


def decide_all(
    market: Market,
    policy: Policy,
    days: Sequence[pd.Timestamp],
    jobs: int | None = None,
    progress: Progress = silent,
) -> list[Decision]:
    """Only `--keep` ties a decision to the one before, so the slow steps run side by side."""
    shared, label = (market, policy), policy.name
    if not policy.keep:
        return map_tasks(_decide, shared, days, jobs=jobs, progress=progress, label=label)
    selections = map_tasks(_select, shared, days, jobs=jobs, progress=progress, label=label)
    return map_tasks(_weigh, shared, list(pick_in_turn(market, policy, selections)), jobs=jobs)


def pick_in_turn(
    market: Market, policy: Policy, selections: Iterable[Selection]
) -> Iterator[Selection]:
    previous: list[str] = []
    for selection in selections:
        picked = policy.pick(market, selection, previous)
        assert picked.picks is not None
        previous = picked.picks.index.tolist()
        yield picked


def decision_warnings(market: Market, policy: Policy, decisions: Sequence[Decision]) -> list[str]:
    """Equal notes as one warning with their dates, after those about a file of scores."""
    dates, unit = defaultdict(list), policy.schedule.unit
    for decision in decisions:
        for note in decision.notes:
            dates[note].append(f"{decision.date:{'%Y-%m-%d' if unit == 'week' else '%Y-%m'}}")
    return score_warnings(market, policy) + [
        _graded(
            note,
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
    before = market.sessions[policy.windows.rows(market, decision.date).start - 1]
    notes = [_graded(note, f"{policy.name}: {note.rstrip('.')}.") for note in decision.notes]
    return [
        *market.warnings_between(before, until or decision.date),
        *score_warnings(market, policy),
        *notes,
    ]


def _graded(note: str, text: str) -> str:
    """`text` with the severity of `note`."""
    return type(note)(text) if isinstance(note, Grave | Minor) else text


def score_warnings(market: Market, policy: Policy) -> list[str]:
    scores = policy.selector.target
    if not isinstance(scores, ScoreTable):
        return []
    return [*scores.warnings, *map(Grave, coverage_warnings(scores.table, market))]


def _decide(shared: tuple[Market, Policy], date: pd.Timestamp) -> Decision:
    market, policy = shared
    return policy.decide(market, date)


def _select(shared: tuple[Market, Policy], date: pd.Timestamp) -> Selection:
    market, policy = shared
    return policy.select(policy.window(market, date))


def _weigh(shared: tuple[Market, Policy], selection: Selection) -> Decision:
    market, policy = shared
    return policy.weigh(market, policy.window(market, selection.date), selection)
