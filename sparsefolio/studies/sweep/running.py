"""Runs a grid: each selection once, then each cell, storing both as they finish."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sparsefolio.parallel import Workers
from sparsefolio.progress import Progress
from sparsefolio.studies.sweep import work
from sparsefolio.studies.sweep.grid import Cell
from sparsefolio.studies.sweep.store import Store
from sparsefolio.studies.sweep.work import Job, Stored


@dataclass(frozen=True)
class GridRun:
    """Each cell's outcome, how many came from the store, and the plugins found to have changed."""

    outcomes: list[Stored]
    reused: int
    changed: list[str]


def run_grid(
    workers: Workers[Job], cells: Sequence[Cell], store: Store, progress: Progress
) -> GridRun:
    def run(label: str, function: Any, tasks: Mapping[str, Any]) -> Iterator[tuple[str, Stored]]:
        keys = list(tasks)
        progress(label, 0, len(keys))
        finished = workers.finished(function, list(tasks.values()), slow=True)
        for done, (position, answer) in enumerate(finished, 1):
            if "error" not in answer:
                store.save(keys[position], answer)
            progress(label, done, len(keys))
            yield keys[position], answer

    picks, outcomes, changed = _still_valid(workers, cells, store)
    reused = len(outcomes)
    due = [at for at in range(len(cells)) if at not in outcomes]
    pickers = {cells[at].selection: at for at in due if cells[at].selection not in picks}
    picks |= run("selections", work.select, pickers)
    tasks = {cells[at].identity: (at, picks[cells[at].selection]) for at in due}
    for identity, answer in run("cells", work.trade, tasks):
        outcomes[tasks[identity][0]] = answer
    return GridRun([outcomes[at] for at in range(len(cells))], reused, changed)


def _still_valid(
    workers: Workers[Job], cells: Sequence[Cell], store: Store
) -> tuple[dict[str, Stored], dict[int, Stored], list[str]]:
    """The stored selections and cells, less all those of a plugin that now answers differently."""

    def failing(check: Any, tasks: list[Any]) -> list[Cell]:
        return [cells[tasks[n][0]] for n, holds in workers.finished(check, tasks) if not holds]

    pickers = {cell.selection: at for at, cell in enumerate(cells)}
    picks = {key: stored for key in pickers if (stored := store.load(key))}
    plugins = [
        (pickers[key], picks[key])
        for key in picks
        if not cells[pickers[key]].policy.selector.is_built_in
    ]
    selectors = {cell.policy.name for cell in failing(work.selection_holds, plugins)}
    picks = {
        key: own for key, own in picks.items() if cells[pickers[key]].policy.name not in selectors
    }
    digests = {key: work.digest(own) for key, own in picks.items()}

    outcomes = {}
    for at, cell in enumerate(cells):
        stored, source = store.load(cell.identity), digests.get(cell.selection)
        if stored and stored["picks"] == source:
            outcomes[at] = stored
    weighed = [
        (at, picks[cells[at].selection], stored)
        for at, stored in outcomes.items()
        if not cells[at].policy.weighting.is_built_in
    ]
    weights = {cell.policy.weighting.name for cell in failing(work.weights_hold, weighed)}
    outcomes = {
        at: own for at, own in outcomes.items() if cells[at].policy.weighting.name not in weights
    }
    return picks, outcomes, sorted(selectors | weights)
