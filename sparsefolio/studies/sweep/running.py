"""Runs a grid: each selection once, then each cell. Both are stored, so a killed sweep resumes."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparsefolio.folders import write_whole
from sparsefolio.formats import SWEEP_STORE, upgraded
from sparsefolio.parallel import Workers
from sparsefolio.progress import Progress
from sparsefolio.studies.sweep import work
from sparsefolio.studies.sweep.grid import Cell
from sparsefolio.studies.sweep.work import Failure, Job, StoredCell, StoredPicks


@dataclass(frozen=True)
class Store:
    """Finished selections and cells, one JSON file each. Without a folder, nothing is kept.

    `context` names the data and the period. Work that was done in another context is not found.
    """

    folder: Path | None
    context: str

    def load(self, key: str) -> Any:
        """What was saved under `key`, or None."""
        if self.folder is None:
            return None
        try:
            stored = json.loads((self.folder / self._file_name(key)).read_bytes())
            return upgraded(SWEEP_STORE, stored["content"], stored["format_version"]) or None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, key: str, content: StoredPicks | StoredCell) -> None:
        if self.folder is None:
            return
        text = json.dumps({"format_version": SWEEP_STORE.version, "content": content})
        write_whole(self.folder / self._file_name(key), text.encode())

    def _file_name(self, key: str) -> str:
        digest = hashlib.sha256(f"{self.context} {key}".encode()).hexdigest()
        return f"{digest[:32]}.json"


@dataclass(frozen=True)
class GridRun:
    """What became of each cell, by its index in the grid.

    Attributes:
        reused: How many cells came from the store.
        changed_plugins: Those that no longer give their stored answers.
    """

    traded: dict[int, StoredCell]
    errors: dict[int, str]
    reused: int
    changed_plugins: list[str]


def run_grid(
    workers: Workers[Job], cells: Sequence[Cell], store: Store, progress: Progress
) -> GridRun:
    stored_picks, changed_selectors = _valid_picks(workers, cells, store)
    traded, changed_weightings = _valid_cells(workers, cells, store, stored_picks)
    reused = len(traded)
    due = [index for index in range(len(cells)) if index not in traded]

    picks: dict[str, StoredPicks | Failure] = dict(stored_picks)
    # Cells with the same selection share its picks, so any one of them can make those.
    selections = {cells[index].selection: index for index in due}
    selections = {key: index for key, index in selections.items() if key not in picks}
    picks.update(_run_and_store(workers, work.select, selections, store, progress, "selections"))

    tasks = {cells[index].identity: (index, picks[cells[index].selection]) for index in due}
    errors = {}
    for identity, outcome in _run_and_store(workers, work.trade, tasks, store, progress, "cells"):
        index, _ = tasks[identity]
        if isinstance(outcome, Failure):
            errors[index] = outcome.error
        else:
            traded[index] = outcome
    changed = sorted(changed_selectors | changed_weightings)
    return GridRun(dict(sorted(traded.items())), dict(sorted(errors.items())), reused, changed)


def _run_and_store(
    workers: Workers[Job],
    function: Callable[[Job, Any], Any],
    tasks: Mapping[str, Any],
    store: Store,
    progress: Progress,
    label: str,
) -> Iterator[tuple[str, Any]]:
    """Each task's key and answer, as it finishes."""
    keys = list(tasks)
    progress(label, 0, len(keys))
    finished = workers.finished(function, list(tasks.values()), slow=True)
    for done, (position, answer) in enumerate(finished, start=1):
        if not isinstance(answer, Failure):
            store.save(keys[position], answer)
        progress(label, done, len(keys))
        yield keys[position], answer


def _valid_picks(
    workers: Workers[Job], cells: Sequence[Cell], store: Store
) -> tuple[dict[str, StoredPicks], set[str]]:
    """The stored picks by selection, and the selectors whose stored picks had to be dropped."""
    indexes = {cell.selection: index for index, cell in enumerate(cells)}
    picks = {key: stored for key in indexes if (stored := store.load(key))}
    policies = {key: cells[indexes[key]].policy for key in picks}
    of_plugins = [key for key in picks if not policies[key].selector.is_built_in]
    checks = [(indexes[key], picks[key]) for key in of_plugins]
    changed = {
        policies[of_plugins[position]].name
        for position, holds in workers.finished(work.selection_holds, checks)
        if not holds
    }
    return {key: picks[key] for key in picks if policies[key].name not in changed}, changed


def _valid_cells(
    workers: Workers[Job], cells: Sequence[Cell], store: Store, picks: Mapping[str, StoredPicks]
) -> tuple[dict[int, StoredCell], set[str]]:
    """The stored cells that traded these picks, and the weightings whose cells were dropped."""
    digests = {key: work.digest(stored) for key, stored in picks.items()}
    traded: dict[int, StoredCell] = {}
    for index, cell in enumerate(cells):
        stored = store.load(cell.identity)
        if stored and stored["picks"] == digests.get(cell.selection):
            traded[index] = stored
    weightings = {index: cells[index].policy.weighting for index in traded}
    of_plugins = [index for index in traded if not weightings[index].is_built_in]
    checks = [(index, picks[cells[index].selection], traded[index]) for index in of_plugins]
    changed = {
        weightings[of_plugins[position]].name
        for position, holds in workers.finished(work.weights_hold, checks)
        if not holds
    }
    valid = {index: traded[index] for index in traded if weightings[index].name not in changed}
    return valid, changed
