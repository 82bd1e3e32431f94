"""Runs a grid: each selection once, then each cell, storing both as they finish."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.decisions.history import pick_in_turn
from sparsefolio.decisions.period import Period, common_periods
from sparsefolio.decisions.policy import Selection
from sparsefolio.engine import run_warnings
from sparsefolio.engine.backtest import benchmark_over
from sparsefolio.engine.exposure import exposure_of
from sparsefolio.engine.simulation import check_backtestable, simulate
from sparsefolio.errors import SparsefolioError
from sparsefolio.market.market import Market
from sparsefolio.numerics.performance import daily_returns, performance
from sparsefolio.parallel import Workers
from sparsefolio.progress import Progress, silent
from sparsefolio.settings.run import RunSettings
from sparsefolio.studies.sweep.grid import Cell
from sparsefolio.studies.sweep.overfitting import deflated_sharpe_ratios, overfitting_probability
from sparsefolio.studies.sweep.store import Store
from sparsefolio.verdict.chance import universe_equity

_Job = tuple[Market, Sequence[Period], Sequence[Cell]]
_Stored = dict[str, Any]
"""JSON content, or {"error": text}."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """`table` has a row per cell, best Sharpe ratio first, and the failed ones last."""

    axes: list[str]
    table: pd.DataFrame
    overfitting_probability: float
    baselines: dict[str, dict[str, float]]
    sessions: pd.DatetimeIndex
    reused: int
    warnings: list[str]


def run_sweep(
    market: Market,
    cells: Sequence[Cell],
    base: RunSettings,
    folder: Path,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Sweep:
    """All cells cover the same sessions, so the longest window sets the earliest start."""
    periods = common_periods(market, [cell.policy.windows for cell in cells], base.start, base.end)
    sessions = market.sessions[periods[0].rows]
    benchmark = benchmark_over(market, sessions, base.cash)
    store = Store(
        folder, f"{market.fingerprint(sessions[-1])} {market.fund} {sessions[1]:%Y-%m-%d}"
    )
    outcomes = {
        at: stored for at, cell in enumerate(cells) if (stored := store.load(cell.identity))
    }
    reused = len(outcomes)
    due = [at for at in range(len(cells)) if at not in outcomes]
    pickers = {cells[at].selection: at for at in due}
    picks = {key: stored for key in pickers if (stored := store.load(key))}

    with Workers((market, periods, cells), base.jobs, scheduler) as workers:

        def run(label: str, function: Any, tasks: dict[str, Any]) -> Iterator[tuple[str, _Stored]]:
            keys = list(tasks)
            progress(label, 0, len(keys))
            finished = workers.finished(function, list(tasks.values()), slow=True)
            for done, (position, answer) in enumerate(finished, 1):
                if "error" not in answer:
                    store.save(keys[position], answer)
                progress(label, done, len(keys))
                yield keys[position], answer

        picks |= run(
            "selections", _pick, {key: at for key, at in pickers.items() if key not in picks}
        )
        tasks = {cells[at].identity: (at, picks[cells[at].selection]) for at in due}
        for identity, answer in run("cells", _trade, tasks):
            outcomes[tasks[identity][0]] = answer

    policy, period = cells[0].policy, periods[0]
    eligible = [policy.window(market, day).returns.columns for day in period.decision_days]
    universe = universe_equity(market, eligible, period, base)
    risk_free = market.risk_free.loc[sessions[1:]].to_numpy()
    ordered = [outcomes[at] for at in range(len(cells))]
    table, overfitting = _judged(cells, ordered, risk_free, daily_returns(universe.to_numpy()))
    return Sweep(
        axes=[
            axis for axis in cells[0].place if len({str(cell.place[axis]) for cell in cells}) > 1
        ],
        table=table,
        overfitting_probability=overfitting,
        baselines={
            benchmark.name: benchmark.figures,
            str(universe.name): performance(universe.to_numpy(), risk_free),
        },
        sessions=sessions,
        reused=reused,
        warnings=[
            *market.warnings,
            *run_warnings.calendar_warnings(market, sessions),
            *run_warnings.account_warnings(market, base),
            *_troubles(cells, ordered),
        ],
    )


def _judged(
    cells: Sequence[Cell], outcomes: Sequence[_Stored], risk_free: Any, universe: Any
) -> tuple[pd.DataFrame, float]:
    done = [at for at, outcome in enumerate(outcomes) if "error" not in outcome]
    if not done:
        raise SparsefolioError(f"Every cell failed. The first: {outcomes[0]['error']}")
    returns = np.column_stack([daily_returns(np.array(outcomes[at]["equity"])) for at in done])
    excess = returns - risk_free[:, None]
    figures = pd.DataFrame([outcomes[at]["figures"] for at in done], done).assign(
        deflated_sharpe=deflated_sharpe_ratios(excess),
        deflated_lead=deflated_sharpe_ratios(returns - universe[:, None]),
    )
    table = pd.DataFrame([cell.place for cell in cells], dtype=object).join(figures)
    table["warnings"] = [" ".join(outcome.get("warnings", ())) for outcome in outcomes]
    table["error"] = [outcome.get("error", "") for outcome in outcomes]
    table["failed"] = table["error"] != ""
    ranked = table.sort_values(["failed", "sharpe"], ascending=[True, False], kind="stable")
    return ranked.drop(columns="failed"), overfitting_probability(excess)


def _troubles(cells: Sequence[Cell], outcomes: Sequence[_Stored]) -> Iterator[str]:
    for cell, outcome in zip(cells, outcomes, strict=True):
        if "error" in outcome:
            yield f"The cell {cell.label} failed: {outcome['error']}"
    if warned := sum(bool(outcome.get("warnings")) for outcome in outcomes):
        yield f"{warned} of the {len(cells)} cells have warnings of their own, in sweep.csv."


def _pick(job: _Job, at: int) -> _Stored:
    market, periods, cells = job
    policy = cells[at].policy

    def work() -> _Stored:
        selections = (policy.select(policy.window(market, d)) for d in periods[at].decision_days)
        return {"months": [_stored(made) for made in pick_in_turn(market, policy, selections)]}

    return _isolated(work)


def _trade(job: _Job, task: tuple[int, _Stored]) -> _Stored:
    (market, periods, cells), (at, picks) = job, task
    policy, settings, period = cells[at].policy, cells[at].settings, periods[at]

    def work() -> _Stored:
        check_backtestable(market, policy, settings)
        decisions = [
            policy.weigh(
                market,
                policy.window(market, day),
                _selection(day, month),
            )
            for day, month in zip(period.decision_days, picks["months"], strict=True)
        ]
        account = simulate(market, policy, decisions, period, settings)
        return {
            "figures": account.metrics(market.risk_free),
            "equity": account.equity["equity"].tolist(),
            "warnings": run_warnings.strategy_warnings(
                market, policy, decisions, account, exposure_of(market, account)
            ),
        }

    return picks if "error" in picks else _isolated(work)


def _stored(selection: Selection) -> _Stored:
    assert selection.picks is not None
    reserve = {"reserve_empty_places": True} if selection.reserve_empty_places else {}
    return {"scores": selection.picks.to_dict(), "notes": list(selection.notes), **reserve}


def _selection(day: pd.Timestamp, stored: _Stored) -> Selection:
    scores, reserve = pd.Series(stored["scores"], dtype=float), "reserve_empty_places" in stored
    return Selection(day, scores, tuple(stored["notes"]), reserve_empty_places=reserve)


def _isolated(work: Callable[[], _Stored]) -> _Stored:
    try:
        return work()
    except SparsefolioError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
