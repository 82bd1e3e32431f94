"""What a sweep's workers do: select, trade, and recheck what an earlier sweep stored."""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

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
from sparsefolio.notices import (
    from_records,
    to_records,
)
from sparsefolio.studies.sweep.grid import Cell
from sparsefolio.verdict.allocation import allocations_of, why_no_verdict

Job = tuple[Market, Sequence[Period], Sequence[Cell]]
Stored = dict[str, Any]
"""JSON content, or {"error": text}."""

_FEWEST_RECHECKS, _MOST_RECHECKS = 3, 8


def select(job: Job, at: int) -> Stored:
    market, periods, cells = job
    policy = cells[at].policy

    def work() -> Stored:
        selections = (policy.select(market, d) for d in periods[at].decision_days)
        return {"months": [_stored(made) for made in pick_in_turn(market, policy, selections)]}

    return _isolated(work)


def trade(job: Job, task: tuple[int, Stored]) -> Stored:
    (market, periods, cells), (at, picks) = job, task
    policy, settings, period = cells[at].policy, cells[at].settings, periods[at]

    def work() -> Stored:
        check_backtestable(market, policy, settings)
        selections = list(map(_selection, period.decision_days, picks["months"]))
        account, decisions = simulate(market, policy, selections, period, settings)
        eligible = [month["eligible"] for month in picks["months"]]
        flagged = flagged_bars_of(market, account)
        warnings = run_warnings.strategy_warnings(market, policy, decisions, account, flagged)
        return {
            "figures": account.metrics(market.risk_free),
            "equity": account.equity["equity"].tolist(),
            "allocations": allocations_of(decisions),
            "no_verdict": why_no_verdict(
                market, decisions, eligible, set(account.trades["symbol"]), account.equity["equity"]
            ),
            "warnings": to_records(warnings),
            "fields_used": sorted(fields_used(policy, decisions)),
            "picks": digest(picks),
            "weights": [decisions[n].weights.to_dict() for n in _rechecked(period)],
            "held": [decisions[n].held for n in _rechecked(period)],
        }

    return picks if "error" in picks else _isolated(work)


def selection_holds(job: Job, task: tuple[int, Stored]) -> bool:
    """Whether a plugin still makes a few of its stored picks. It may read a file that changed."""
    (market, periods, cells), (at, picks) = job, task
    policy, months = cells[at].policy, picks["months"]

    def again(n: int) -> Stored:
        selection = policy.select(market, periods[at].decision_days[n])
        if not n:
            return _stored(policy.pick(market, selection, ()))
        before = _selection(selection.date, months[n - 1])
        return _stored(policy.pick(market, selection, before.longs, before.shorts))

    return all(
        _same(_isolated(partial(again, n)).get("scores"), months[n]["scores"])
        for n in _rechecked(periods[at])
    )


def weights_hold(job: Job, task: tuple[int, Stored, Stored]) -> bool:
    """Likewise for a plugin's weights."""
    (market, periods, cells), (at, picks, cell) = job, task

    def again(n: int, held: dict[str, float] | None) -> Stored:
        selection = _selection(periods[at].decision_days[n], picks["months"][n])
        return {"weights": cells[at].policy.decide(market, selection, held=held).weights.to_dict()}

    return all(
        _same(_isolated(partial(again, n, held)).get("weights"), weights)
        for n, held, weights in zip(
            _rechecked(periods[at]), cell["held"], cell["weights"], strict=True
        )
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
    return {
        "scores": selection.picks.to_dict(),
        "notes": to_records(selection.notes),
        "reserve_empty_places": selection.reserve_empty_places,
        "fields_read": sorted(selection.fields_read),
        "eligible": len(selection.eligible),
        "shorts": list(selection.shorts),
        "stale": list(selection.stale),
    }


def _selection(day: pd.Timestamp, stored: Stored) -> Selection:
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


def _isolated(work: Callable[[], Stored]) -> Stored:
    try:
        return work()
    except SparsefolioError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
