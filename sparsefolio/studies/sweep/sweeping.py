"""A whole sweep: trade every cell, make each one's record, and have them judged together."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from sparsefolio.accounts import run_warnings
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import SparsefolioError
from sparsefolio.market.market import Market
from sparsefolio.notices import Kind, Notice, Severity, from_records, grave, gravest_first
from sparsefolio.numerics.performance import daily_returns, performance, yearly_returns
from sparsefolio.parallel import Workers
from sparsefolio.progress import Progress, silent
from sparsefolio.records.backtest import record_of_run, trade_policy
from sparsefolio.settings.run import RunSettings
from sparsefolio.studies.sweep.best_cell import best_cell_correction, leader_of
from sparsefolio.studies.sweep.grid import Cell
from sparsefolio.studies.sweep.overfitting import deflated_sharpe_ratios, overfitting_probability
from sparsefolio.studies.sweep.result import Sweep
from sparsefolio.studies.sweep.running import GridRun, Store, run_grid
from sparsefolio.studies.sweep.walk_forward import (
    WalkForward,
    best_until_then,
    first_year_held,
    record_of_the_walk,
)
from sparsefolio.studies.sweep.work import Job
from sparsefolio.verdict.conclusion import benchmark_over
from sparsefolio.verdict.counting import Count
from sparsefolio.verdict.judging import Judgement, judge
from sparsefolio.verdict.lead import factor_warnings
from sparsefolio.verdict.record import Record
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.rival import Targets
from sparsefolio.verdict.universe import Universe

# Programs read sweep.csv by position too, so columns that were added later come last.
_VERDICT_COLUMNS = ["lead", "lead_t", "rival", "periods"]


def run_sweep(
    market: Market,
    cells: Sequence[Cell],
    settings: RunSettings,
    research: Research,
    store_folder: Path | None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Sweep:
    """All cells cover the same sessions, so the longest window sets the earliest start."""
    policies = [cell.policy for cell in cells]
    periods = research.periods(market, policies, settings)
    sessions = market.sessions[periods[0].rows]
    benchmark = benchmark_over(market, sessions, settings.cash)
    if settings.walk_forward:
        # A run that is too short for it is refused now, before the long work.
        first_year_held(sessions)
    reads_bars = any(cell.settings.min_price for cell in cells)
    fingerprint = market.fingerprint(sessions[-1], bars=reads_bars)
    store = Store(store_folder, f"{fingerprint} {market.fund} {sessions[1]:%Y-%m-%d}")
    job: Job = (market, periods, cells)
    with Workers(job, settings.jobs, scheduler) as workers:
        grid = run_grid(workers, cells, store, progress)
    if not grid.traded:
        raise SparsefolioError(f"Every cell failed. The first: {grid.errors[0]}")

    records = _records(market, cells, periods, grid)
    correction = partial(best_cell_correction, seed=settings.seed)
    judgements = dict(zip(records, judge([*records.values()], research, correction), strict=True))
    leads = [judgement.findings.test.portfolio for judgement in judgements.values()]
    leader = list(records)[leader_of(leads)]
    verdict = _with_doubts(judgements[leader], cells, {leader: records[leader]})

    returns = pd.DataFrame({index: _returns(record.equity) for index, record in records.items()})
    risk_free = market.risk_free.loc[sessions[1:]].to_numpy()
    excess = returns.sub(risk_free, axis="index")
    # A cheaper cell always wins, but nobody can choose their costs. So cells are only compared
    # with those that have the same account.
    groups = _by_account(cells, records)
    probabilities = [overfitting_probability(excess[group].to_numpy()) for group in groups]
    walk = None
    if settings.walk_forward:
        dearest = min(groups, key=lambda group: returns[group].to_numpy().mean())
        walk = _walk_forward(cells, {index: records[index] for index in dearest}, verdict.count)
        walk = dataclasses.replace(walk, judgement=walk.judgement.doubting(research.doubts))

    universe = next(iter(records.values())).universe.equity
    fields_used = {name for stored in grid.traded.values() for name in stored["fields_used"]}
    warnings = [
        *research.warnings_until(sessions[-1].date()),
        *_warnings_about_cells(cells, grid),
        *factor_warnings(market),
        *run_warnings.data_warnings(market, policies, periods, settings, fields_used),
    ]
    return Sweep(
        settings=settings,
        axes=_varied_axes(cells),
        table=_table(cells, grid, _figures(records, judgements, returns, excess)),
        leader=cells[leader].label,
        judgement=verdict,
        overfitting_probability=float(pd.Series(probabilities).mean()),
        walk_forward=walk,
        baselines={
            benchmark.name: benchmark.figures,
            str(universe.name): performance(
                universe.to_numpy(), risk_free, market.sessions_per_year
            ),
        },
        sessions=sessions,
        reused=grid.reused,
        assumes_zero_rate=not risk_free.any(),
        warnings=gravest_first(warnings),
        remarks=research.remarks,
    )


def _records(
    market: Market, cells: Sequence[Cell], periods: Sequence[Period], grid: GridRun
) -> dict[int, Record]:
    """By the index of each cell that was traded. A stored cell has no rankings and no trades."""
    eligible: dict[WindowRules, list[pd.Index]] = {}
    universes: dict[tuple[WindowRules, str], Universe] = {}
    records = {}
    for index, stored in grid.traded.items():
        cell, period = cells[index], periods[index]
        # The seed changes nothing about which stocks are eligible.
        rules = dataclasses.replace(cell.policy.windows, seed=0)
        if rules not in eligible:
            eligible[rules] = [rules.eligible(market, day) for day in period.decision_days]
        if (rules, cell.account) not in universes:
            universes[rules, cell.account] = Universe(
                market, period, eligible[rules], cell.settings
            )
        universe = universes[rules, cell.account]
        records[index] = Record(
            name=cell.policy.name,
            equity=pd.Series(stored["equity"], universe.sessions, dtype=float),
            universe=universe,
            figures=stored["figures"],
            exposure=Targets(stored["allocations"], stored["no_verdict"]),
            options=logged_settings(cell.settings, cell.policy),
        )
    return records


def _with_doubts(
    judgement: Judgement, cells: Sequence[Cell], records: Mapping[int, Record]
) -> Judgement:
    """Check a pass for the doubts of the cells that it rests on.

    Those need a cell's rankings, which are not stored, so each is backtested once more.
    """
    if not judgement.skill.passed:
        return judgement
    for index, record in records.items():
        cell, universe = cells[index], record.universe
        run = trade_policy(record.market, cell.policy, universe.period, cell.settings)
        (backtested,) = judge([record_of_run(run, universe, cell.settings)], Research())
        judgement = judgement.doubting(backtested.skill.doubts)
    return judgement


def _walk_forward(
    cells: Sequence[Cell], records: Mapping[int, Record], sweep_count: Count | None
) -> WalkForward:
    chosen = best_until_then(records)
    record = record_of_the_walk({year: records[index] for year, index in chosen.items()})
    (judgement,) = judge([record], Research())
    judgement = _with_doubts(judgement, cells, {index: records[index] for index in chosen.values()})
    if sweep_count and judgement.skill.passed:
        # The walk has paid for choosing among the cells, but not for the tries before them.
        multiplier = max(sweep_count.multiplier / sweep_count.effective_tries, 1.0)
        count = dataclasses.replace(sweep_count, multiplier=multiplier, variation_of=0)
        judgement = dataclasses.replace(judgement, count=count)
    years = {
        "year": list(chosen),
        "cell": [cells[index].label for index in chosen.values()],
        "return": yearly_returns(record.equity).to_numpy(),
        "all_stocks": yearly_returns(record.universe.equity).to_numpy(),
    }
    return WalkForward(pd.DataFrame(years), record.equity, record.figures, judgement)


def _returns(equity: pd.Series) -> pd.Series:
    return pd.Series(daily_returns(equity.to_numpy()))


def _by_account(cells: Sequence[Cell], records: Mapping[int, Record]) -> list[list[int]]:
    groups = defaultdict(list)
    for index in records:
        groups[cells[index].account].append(index)
    return list(groups.values())


def _varied_axes(cells: Sequence[Cell]) -> list[str]:
    return [axis for axis in cells[0].place if len({str(cell.place[axis]) for cell in cells}) > 1]


def _figures(
    records: Mapping[int, Record],
    judgements: Mapping[int, Judgement],
    returns: pd.DataFrame,
    excess: pd.DataFrame,
) -> pd.DataFrame:
    """A row for each traded cell. `returns` and `excess` are sessions × those cells."""
    universes = {index: _returns(record.universe.equity) for index, record in records.items()}
    skills = [judgement.skill for judgement in judgements.values()]
    figures = pd.DataFrame([record.figures for record in records.values()], list(records))
    return figures.assign(
        deflated_sharpe=deflated_sharpe_ratios(excess.to_numpy()),
        deflated_lead=deflated_sharpe_ratios((returns - pd.DataFrame(universes)).to_numpy()),
        lead=[skill.lead for skill in skills],
        lead_t=[skill.portfolio_t for skill in skills],
        rival=[skill.rival for skill in skills],
        periods=[skill.periods for skill in skills],
    )


def _table(cells: Sequence[Cell], grid: GridRun, figures: pd.DataFrame) -> pd.DataFrame:
    warnings = _warnings_by_cell(grid)
    table = pd.DataFrame([cell.place for cell in cells], dtype=object)
    table = table.join(figures.drop(columns=_VERDICT_COLUMNS))
    table["warnings"] = [" ".join(warnings.get(index, ())) for index in table.index]
    table["error"] = [grid.errors.get(index, "") for index in table.index]
    table = table.join(figures[_VERDICT_COLUMNS]).assign(failed=table["error"] != "")
    ranked = table.sort_values(["failed", "sharpe"], ascending=[True, False], kind="stable")
    return ranked.drop(columns="failed")


def _warnings_by_cell(grid: GridRun) -> dict[int, list[Notice]]:
    """Only for the cells that have any."""
    return {
        index: from_records(stored["warnings"])
        for index, stored in grid.traded.items()
        if stored["warnings"]
    }


def _warnings_about_cells(cells: Sequence[Cell], grid: GridRun) -> list[Notice]:
    """The failures, each kind of grave warning once for each selector, and a count of the rest."""
    warnings = [
        grave(f"The cell {cells[index].label} failed: {error}", "failed-cell")
        for index, error in grid.errors.items()
    ]
    for name in grid.changed_plugins:
        text = f"{name} answers differently than before, so its stored cells were made anew."
        warnings.append(Notice(text, "changed"))

    by_cell = _warnings_by_cell(grid)
    grave_by_kind: dict[tuple[str, Kind], dict[str, Notice]] = defaultdict(dict)
    for index, notices in by_cell.items():
        cell = cells[index]
        for notice in notices:
            if notice.is_grave:
                grave_by_kind[cell.policy.name, notice.kind].setdefault(cell.label, notice)
    for by_label in grave_by_kind.values():
        label, notice = next(iter(by_label.items()))
        text = f"In {len(by_label)} of the {len(cells)} cells, such as {label}: {notice}"
        warnings.append(notice.reworded(text))

    if by_cell:
        gravest = max(notice.severity for notices in by_cell.values() for notice in notices)
        text = f"{len(by_cell)} of the {len(cells)} cells have warnings of their own, in sweep.csv."
        warnings.append(Notice(text, "events", min(gravest, Severity.NORMAL)))
    return warnings
