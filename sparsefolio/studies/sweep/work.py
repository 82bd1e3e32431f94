"""What a sweep's workers do: select, trade, and recheck what an earlier sweep stored."""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.decisions.history import pick_in_turn
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Selection
from sparsefolio.engine import run_warnings
from sparsefolio.engine.exposure import exposure_of
from sparsefolio.engine.simulation import check_backtestable, simulate
from sparsefolio.errors import SparsefolioError
from sparsefolio.market.market import Market
from sparsefolio.studies.sweep.grid import Cell

Job = tuple[Market, Sequence[Period], Sequence[Cell]]
Stored = dict[str, Any]
"""JSON content, or {"error": text}."""

_FEWEST_RECHECKS, _MOST_RECHECKS = 3, 8


def select(job: Job, at: int) -> Stored:
    market, periods, cells = job
    policy = cells[at].policy

    def work() -> Stored:
        selections = (policy.select(policy.window(market, d)) for d in periods[at].decision_days)
        return {"months": [_stored(made) for made in pick_in_turn(market, policy, selections)]}

    return _isolated(work)


def trade(job: Job, task: tuple[int, Stored]) -> Stored:
    (market, periods, cells), (at, picks) = job, task
    policy, settings, period = cells[at].policy, cells[at].settings, periods[at]

    def work() -> Stored:
        check_backtestable(market, policy, settings)
        decisions = [_weighed(job, at, picks, n) for n in range(len(period.decision_days))]
        account = simulate(market, policy, decisions, period, settings)
        exposure = exposure_of(market, account)
        return {
            "figures": account.metrics(market.risk_free),
            "equity": account.equity["equity"].tolist(),
            "warnings": run_warnings.strategy_warnings(
                market, policy, decisions, account, exposure
            ),
            "picks": digest(picks),
            "weights": [decisions[n].weights.to_dict() for n in _rechecked(period)],
        }

    return picks if "error" in picks else _isolated(work)


def selection_holds(job: Job, task: tuple[int, Stored]) -> bool:
    """Whether a plugin still makes a few of its stored picks. It may read a file that changed."""
    (market, periods, cells), (at, picks) = job, task
    policy, months = cells[at].policy, picks["months"]

    def again(n: int) -> Stored:
        selection = policy.select(policy.window(market, periods[at].decision_days[n]))
        return _stored(policy.pick(market, selection, months[n - 1]["scores"] if n else ()))

    return all(
        _same(_isolated(partial(again, n)).get("scores"), months[n]["scores"])
        for n in _rechecked(periods[at])
    )


def weights_hold(job: Job, task: tuple[int, Stored, Stored]) -> bool:
    """Likewise for a plugin's weights."""
    at, picks, cell = task
    again = _isolated(
        lambda: {
            "weights": [
                _weighed(job, at, picks, n).weights.to_dict() for n in _rechecked(job[1][at])
            ]
        }
    )
    return (
        "weights" in again
        and "weights" in cell
        and all(map(_same, again["weights"], cell["weights"]))
    )


def digest(picks: Stored) -> str:
    return hashlib.sha256(json.dumps(picks).encode()).hexdigest()


def _rechecked(period: Period) -> list[int]:
    count = len(period.decision_days)
    few = np.clip(count // 12, _FEWEST_RECHECKS, _MOST_RECHECKS)
    return sorted(set(np.linspace(0, count - 1, few, dtype=int).tolist()))


def _same(now: dict[str, float] | None, before: dict[str, float]) -> bool:
    if now is None or list(now) != list(before):
        return False
    return np.allclose(list(now.values()), list(before.values()), rtol=1e-9, atol=0)


def _stored(selection: Selection) -> Stored:
    assert selection.picks is not None
    reserve = {"reserve_empty_places": True} if selection.reserve_empty_places else {}
    return {"scores": selection.picks.to_dict(), "notes": list(selection.notes), **reserve}


def _weighed(job: Job, at: int, picks: Stored, number: int) -> Decision:
    market, periods, cells = job
    policy, day, stored = (
        cells[at].policy,
        periods[at].decision_days[number],
        picks["months"][number],
    )
    scores, reserve = pd.Series(stored["scores"], dtype=float), "reserve_empty_places" in stored
    selection = Selection(day, scores, tuple(stored["notes"]), reserve_empty_places=reserve)
    return policy.weigh(market, policy.window(market, day), selection)


def _isolated(work: Callable[[], Stored]) -> Stored:
    try:
        return work()
    except SparsefolioError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
