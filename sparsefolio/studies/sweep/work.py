"""What a sweep's workers do: select, trade, and recheck what an earlier sweep stored."""

import hashlib
import json
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict, TypeVar

import numpy as np
import pandas as pd

from sparsefolio.accounts import run_warnings
from sparsefolio.accounts.flagged_bars import flagged_bars_of
from sparsefolio.accounts.simulation import check_backtestable, simulate
from sparsefolio.decisions.history import fields_used, pick_in_turn
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Selection
from sparsefolio.errors import SparsefolioError
from sparsefolio.market.market import Market
from sparsefolio.notices import StoredNotice, from_records, to_records
from sparsefolio.records.backtest import TradedPolicy, targets_of
from sparsefolio.studies.sweep.grid import Cell
from sparsefolio.verdict.universe import Allocation

Answer = TypeVar("Answer")

Job = tuple[Market, Sequence[Period], Sequence[Cell]]
"""What every worker gets: the Market, and each cell with its holding periods."""

_FEWEST_RECHECKS = 3
_MOST_RECHECKS = 8


class StoredSelection(TypedDict):
    """One decision day's picks, as JSON can hold them. `eligible` counts the stocks."""

    scores: dict[str, float]
    notes: list[StoredNotice]
    reserve_empty_places: bool
    fields_read: list[str]
    eligible: int
    shorts: list[str]
    stale: list[str]


class StoredPicks(TypedDict):
    """All the picks of a run, one entry for each decision whatever the schedule."""

    months: list[StoredSelection]


class StoredCell(TypedDict):
    """A traded cell: what its record needs, and what shows later that it is still valid.

    Attributes:
        allocations, no_verdict: The two parts of its Targets.
        picks: A digest of the picks that it traded.
        weights, held: At the rechecked decisions, the weights and the holdings that they saw.
    """

    figures: dict[str, float]
    equity: list[float]
    allocations: Sequence[Allocation]
    no_verdict: str
    warnings: list[StoredNotice]
    fields_used: list[str]
    picks: str
    weights: list[dict[str, float]]
    held: list[dict[str, float] | None]


class Failure(NamedTuple):
    """Why a selection or a cell could not be made. It is never stored."""

    error: str


def select(job: Job, index: int) -> StoredPicks | Failure:
    """Make all the picks of the cell with this index."""
    market, periods, cells = job
    policy = cells[index].policy

    def pick_all() -> StoredPicks:
        selections = (policy.select(market, day) for day in periods[index].decision_days)
        return {"months": [_stored(picked) for picked in pick_in_turn(market, policy, selections)]}

    return _or_failure(pick_all)


def trade(job: Job, task: tuple[int, StoredPicks | Failure]) -> StoredCell | Failure:
    """Trade the cell with this index on its picks."""
    index, picks = task
    if isinstance(picks, Failure):
        return picks
    return _or_failure(lambda: _traded(job, index, picks))


def selection_holds(job: Job, task: tuple[int, StoredPicks]) -> bool:
    """Whether a plugin still makes a few of its stored picks. It may read a file that changed."""
    market, periods, cells = job
    index, picks = task
    policy, period, stored = cells[index].policy, periods[index], picks["months"]

    def is_unchanged(number: int) -> bool:
        selection = policy.select(market, period.decision_days[number])
        if number == 0:
            picked = policy.pick(market, selection, ())
        else:
            before = _selection(selection.date, stored[number - 1])
            picked = policy.pick(market, selection, before.longs, before.shorts)
        return _are_same(_stored(picked)["scores"], stored[number]["scores"])

    return _or_failure(lambda: all(map(is_unchanged, _rechecked(period)))) is True


def weights_hold(job: Job, task: tuple[int, StoredPicks, StoredCell]) -> bool:
    """Whether a plugin still gives a few of its stored weights."""
    market, periods, cells = job
    index, picks, cell = task
    policy, period = cells[index].policy, periods[index]

    def is_unchanged(number: int, held: dict[str, float] | None, weights: dict[str, float]) -> bool:
        selection = _selection(period.decision_days[number], picks["months"][number])
        decision = policy.decide(market, selection, held=held)
        return _are_same(_by_symbol(decision.weights), weights)

    checks = map(is_unchanged, _rechecked(period), cell["held"], cell["weights"])
    return _or_failure(lambda: all(checks)) is True


def digest(picks: StoredPicks) -> str:
    return hashlib.sha256(json.dumps(picks).encode()).hexdigest()


def _traded(job: Job, index: int, picks: StoredPicks) -> StoredCell:
    market, periods, cells = job
    policy, settings, period = cells[index].policy, cells[index].settings, periods[index]
    check_backtestable(market, policy, settings)
    selections = list(map(_selection, period.decision_days, picks["months"]))
    account, decisions = simulate(market, policy, selections, period, settings)
    eligible_counts = [selection["eligible"] for selection in picks["months"]]
    targets = targets_of(market, TradedPolicy(policy, period, decisions, account), eligible_counts)
    flagged = flagged_bars_of(market, account)
    warnings = run_warnings.strategy_warnings(market, policy, decisions, account, flagged)
    rechecked = [decisions[number] for number in _rechecked(period)]
    return {
        "figures": account.metrics(market.risk_free),
        "equity": account.equity["equity"].tolist(),
        "allocations": targets.allocations,
        "no_verdict": targets.no_picking,
        "warnings": to_records(warnings),
        "fields_used": sorted(fields_used(policy, decisions)),
        "picks": digest(picks),
        "weights": [_by_symbol(decision.weights) for decision in rechecked],
        "held": [None if decision.held is None else dict(decision.held) for decision in rechecked],
    }


def _rechecked(period: Period) -> list[int]:
    """The numbers of a few decisions, spread over the run: about one in twelve."""
    decisions = len(period.decision_days)
    count = np.clip(decisions // 12, _FEWEST_RECHECKS, _MOST_RECHECKS)
    return sorted(set(np.linspace(0, decisions - 1, count, dtype=int).tolist()))


def _are_same(now: dict[str, float], before: dict[str, float]) -> bool:
    if list(now) != list(before):
        return False
    return np.allclose(list(now.values()), list(before.values()), rtol=1e-9, atol=0)


def _by_symbol(values: pd.Series) -> dict[str, float]:
    return dict(zip(values.index.tolist(), values.tolist(), strict=True))


def _stored(selection: Selection) -> StoredSelection:
    assert selection.picks is not None
    return {
        "scores": _by_symbol(selection.picks),
        "notes": to_records(selection.notes),
        "reserve_empty_places": selection.reserve_empty_places,
        "fields_read": sorted(selection.fields_read),
        "eligible": len(selection.eligible),
        "shorts": list(selection.shorts),
        "stale": list(selection.stale),
    }


def _selection(day: pd.Timestamp, stored: StoredSelection) -> Selection:
    picks = pd.Series(stored["scores"], dtype=float)
    return Selection(
        day,
        picks,
        tuple(from_records(stored["notes"])),
        reserve_empty_places=stored["reserve_empty_places"],
        fields_read=frozenset(stored["fields_read"]),
        picks=picks,
        shorts=tuple(stored["shorts"]),
        stale=tuple(stored["stale"]),
    )


def _or_failure(work: Callable[[], Answer]) -> Answer | Failure:
    """One cell's error must not stop the others."""
    try:
        return work()
    except SparsefolioError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")
