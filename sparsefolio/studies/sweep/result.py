"""A whole sweep, and how far its best cell is to be believed."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sparsefolio.accounts import run_warnings
from sparsefolio.decisions.period import Period
from sparsefolio.errors import SparsefolioError
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    Kind,
    Notice,
    Severity,
    briefly,
    from_records,
    grave,
    gravest_first,
)
from sparsefolio.numerics.performance import daily_returns, performance
from sparsefolio.parallel import Workers
from sparsefolio.progress import Progress, silent
from sparsefolio.records.backtest import run_backtest
from sparsefolio.reports.text import number, percent, signed
from sparsefolio.settings.run import RunSettings
from sparsefolio.studies.sweep.best_cell import best_lead_p_value
from sparsefolio.studies.sweep.grid import Cell
from sparsefolio.studies.sweep.overfitting import deflated_sharpe_ratios, overfitting_probability
from sparsefolio.studies.sweep.running import GridRun, run_grid
from sparsefolio.studies.sweep.store import Store
from sparsefolio.studies.sweep.walk_forward import WalkForward, first_year_held, walk_forward
from sparsefolio.studies.sweep.work import Job, Stored
from sparsefolio.verdict.allocation import is_all_in_stocks
from sparsefolio.verdict.chance import universe_equity
from sparsefolio.verdict.conclusion import benchmark_over
from sparsefolio.verdict.lead import SIGNIFICANCE, Lead, factor_warnings, monthly_lead
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.sentences import conclusion_of, expectation, joined
from sparsefolio.verdict.tries import Count, Search, Try


@dataclass(frozen=True, eq=False)
class Sweep:
    """A grid of backtests.

    Attributes:
        table: A row per cell, best Sharpe ratio first, and the failed ones last.
        p_value: The sweep's own: that no cell leads all stocks, allowing for the search.
        leader: The cell whose lead has the highest t-statistic, and `lead` that lead.
        doubts: About that cell, if the test passed.
        count: That cell's place in the research log, if there is one.
        no_verdict: Why no cell has any picking to judge, or empty.
        remarks: What the verdict adds about the log and its seal.
    """

    settings: RunSettings
    axes: list[str]
    table: pd.DataFrame
    p_value: float
    leader: str
    lead: Lead
    doubts: Sequence[Notice]
    overfitting_probability: float
    walk_forward: WalkForward | None
    baselines: dict[str, dict[str, float]]
    sessions: pd.DatetimeIndex
    reused: int
    assumes_zero_rate: bool
    warnings: list[str]
    expected_lead: float
    count: Count | None
    no_verdict: str
    remarks: Sequence[str]

    @property
    def passed(self) -> bool:
        return self.p_value <= SIGNIFICANCE and not any(doubt.is_grave for doubt in self.doubts)

    @property
    def search(self) -> Search | None:
        """A cell has one series, and the sweep's test is one-sided."""
        if self.count is None:
            return None
        return self.count.search(self.lead.tail, self.p_value, self.passed)

    @property
    def verdict(self) -> str:
        cells = len(self.table)
        if self.no_verdict:
            parts = [f"No verdict is possible for any cell: {self.no_verdict}."]
        elif np.isnan(self.p_value):
            parts = ["No evidence of skill: the run is too short to tell skill from luck."]
        else:
            allowing = f", allowing for the {cells} cells"
            parts = [
                f"The cell with the most significant lead is {self.leader}: "
                f"{_described(self.lead, cells)}.",
                conclusion_of(self.p_value, self.passed, self.search, cells, allowing),
                expectation(self.expected_lead) if (self.search or self).passed else "",
            ]
        parts += [f"Doubt: {doubt}." for doubt in self.doubts]
        parts.append(f"The highest Sharpe ratio is {number(self.table['sharpe'].iloc[0])}.")
        if not np.isnan(self.overfitting_probability):
            chance = percent(self.overfitting_probability, 0)
            parts.append(f"The probability of backtest overfitting is {chance}.")
        return joined(*parts, *self.remarks)

    @property
    def walk_forward_verdict(self) -> str:
        if self.walk_forward is None:
            return ""
        record, lead = self.walk_forward, self.walk_forward.lead
        opening = (
            f"Holding each year the cell that was best until then returned "
            f"{percent(record.figures['cagr'])} a year from {record.years['year'].iloc[0]}"
        )
        if not lead.is_testable:
            return f"{opening}, which is too short a record to judge."
        passed = lead.p_value <= SIGNIFICANCE and not any(doubt.is_grave for doubt in self.doubts)
        search = None
        if passed and self.count:
            # The walk has paid for choosing among the cells, but not for the tries before them.
            own = lead.p_value / self.count.effective_tries
            search = self.count.search(own, lead.p_value, passed)
        finding = conclusion_of(lead.p_value, passed, search, len(self.table))
        return f"{opening}: {_described(lead)}. {finding}"

    def __repr__(self) -> str:
        shown = self.table[[*self.axes, "cagr", "sharpe", "max_drawdown", "lead"]].head(15)
        lines = [shown.to_string(index=False), self.verdict, self.walk_forward_verdict]
        return "\n".join([*filter(None, lines), *briefly(self.warnings, ".warnings")])


def run_sweep(
    market: Market,
    cells: Sequence[Cell],
    base: RunSettings,
    research: Research,
    folder: Path | None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Sweep:
    """All cells cover the same sessions, so the longest window sets the earliest start."""
    periods = research.periods(market, [cell.policy for cell in cells], base)
    sessions = market.sessions[periods[0].rows]
    benchmark = benchmark_over(market, sessions, base.cash)
    if base.walk_forward:
        first_year_held(sessions)
    data = market.fingerprint(sessions[-1], bars=any(cell.settings.min_price for cell in cells))
    store = Store(folder, f"{data} {market.fund} {sessions[1]:%Y-%m-%d}")
    job: Job = (market, periods, cells)
    with Workers(job, base.jobs, scheduler) as workers:
        grid = run_grid(workers, cells, store, progress)
    done = [at for at, outcome in enumerate(grid.outcomes) if "error" not in outcome]
    if not done:
        raise SparsefolioError(f"Every cell failed. The first: {grid.outcomes[0]['error']}")

    equities = {at: pd.Series(grid.outcomes[at]["equity"], sessions) for at in done}
    returns = pd.DataFrame({at: daily_returns(own.to_numpy(float)) for at, own in equities.items()})
    risk_free = market.risk_free.loc[sessions[1:]].to_numpy()
    excess = returns.sub(risk_free, axis="index")
    universes, matched, leads = _leads(market, cells, periods, grid, equities)
    leader = max(done, key=lambda at: np.nan_to_num(leads[at].t, nan=-np.inf))
    judged = [leads[at] for at in done if not grid.outcomes[at]["no_verdict"]]
    p_value = best_lead_p_value(judged, base.seed) if judged else np.nan
    counts = research.count(_as_try(cells[at], leads[at]) for at in done)
    # A cheaper cell always wins, but nobody can choose their costs.
    alike = _grouped({at: cells[at].account for at in done})
    record = None
    if base.walk_forward:
        dearest = min(alike, key=lambda group: returns[group].to_numpy().mean())
        own, universe = [cells[at] for at in dearest], [universes[at] for at in dearest]
        rivals = [matched[at] for at in dearest]
        record = walk_forward(market, own, returns[dearest].to_numpy(), universe, rivals)
    passes = p_value <= SIGNIFICANCE or (record and record.lead.p_value <= SIGNIFICANCE)
    over_universe = returns - pd.DataFrame(
        {at: daily_returns(universes[at].to_numpy()) for at in done}
    )
    figures = pd.DataFrame([grid.outcomes[at]["figures"] for at in done], done).assign(
        deflated_sharpe=deflated_sharpe_ratios(excess.to_numpy()),
        deflated_lead=deflated_sharpe_ratios(over_universe.to_numpy()),
        lead=[leads[at].estimate for at in done],
        lead_t=[leads[at].t for at in done],
    )
    all_stocks = universes[done[0]]
    used = {name for at in done for name in grid.outcomes[at]["fields_used"]}
    return Sweep(
        settings=base,
        axes=[axis for axis in cells[0].place if len({str(c.place[axis]) for c in cells}) > 1],
        table=_table(cells, grid, figures),
        p_value=p_value,
        leader=cells[leader].label,
        lead=leads[leader],
        doubts=_doubts(market, cells[leader], sessions) if passes else (),
        overfitting_probability=float(
            pd.Series([overfitting_probability(excess[group].to_numpy()) for group in alike]).mean()
        ),
        walk_forward=record,
        baselines={
            benchmark.name: benchmark.figures,
            str(all_stocks.name): performance(
                all_stocks.to_numpy(), risk_free, market.sessions_per_year
            ),
        },
        sessions=sessions,
        reused=grid.reused,
        assumes_zero_rate=not risk_free.any(),
        warnings=gravest_first(
            [
                *research.warnings,
                *_troubles(cells, grid),
                *factor_warnings(market),
                *run_warnings.data_warnings(market, [c.policy for c in cells], periods, base, used),
            ]
        ),
        expected_lead=leads[leader].expected(grid.outcomes[leader]["figures"]["costs"]),
        count=counts[done.index(leader)] if counts else None,
        no_verdict="" if judged else grid.outcomes[leader]["no_verdict"],
        remarks=research.remarks,
    )


def _as_try(cell: Cell, lead: Lead) -> Try:
    return Try.of(
        cell.policy.name, logged_settings(cell.settings, cell.policy), [lead], lead.p_value
    )


def _grouped(keys: dict[int, object]) -> list[list[int]]:
    groups = defaultdict(list)
    for at, key in keys.items():
        groups[key].append(at)
    return list(groups.values())


def _leads(
    market: Market,
    cells: Sequence[Cell],
    periods: Sequence[Period],
    grid: GridRun,
    equities: dict[int, pd.Series],
) -> tuple[dict[int, pd.Series], dict[int, pd.Series], dict[int, Lead]]:
    """Each cell's eligible stocks at equal weights, the same at its exposure, and its lead."""
    universes: dict[int, pd.Series] = {}
    matched: dict[int, pd.Series] = {}
    leads: dict[int, Lead] = {}
    rules = {at: dataclasses.replace(cells[at].policy.windows, seed=0) for at in equities}
    for same_rules in _grouped(dict(rules)):
        period, windows = periods[same_rules[0]], rules[same_rules[0]]
        eligible = [windows.eligible(market, day) for day in period.decision_days]
        for group in _grouped({at: cells[at].account for at in same_rules}):
            held = partial(universe_equity, market, eligible, period, cells[group[0]].settings)
            universe = held()
            universes |= dict.fromkeys(group, universe)
            for alike in _grouped({at: str(grid.outcomes[at]["allocations"]) for at in group}):
                allocations = grid.outcomes[alike[0]]["allocations"]
                rival = universe if is_all_in_stocks(allocations) else held(allocations)
                matched |= dict.fromkeys(alike, rival)
                found = monthly_lead(market, [equities[at] for at in alike], universe, rival)
                leads |= dict(zip(alike, found, strict=True))
    for at, lead in leads.items():
        leads[at] = Lead.untested(lead.comparison) if grid.outcomes[at]["no_verdict"] else lead
    return universes, matched, leads


def _doubts(market: Market, cell: Cell, sessions: pd.DatetimeIndex) -> Sequence[Notice]:
    """The store keeps only picks, so the cell is run once more, as a backtest."""
    days = {"start": sessions[1].date(), "end": sessions[-1].date()}
    settings = cell.settings.model_copy(update=days | {"chance": 0})
    skill = run_backtest(market, [cell.policy], settings).strategies[cell.policy.name].skill
    return skill.doubts if skill else ()


def _table(cells: Sequence[Cell], grid: GridRun, figures: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame([cell.place for cell in cells], dtype=object).join(figures)
    table["warnings"] = [" ".join(_warnings(outcome)) for outcome in grid.outcomes]
    table["error"] = [outcome.get("error", "") for outcome in grid.outcomes]
    table["failed"] = table["error"] != ""
    ranked = table.sort_values(["failed", "sharpe"], ascending=[True, False], kind="stable")
    later = ["lead", "lead_t"]
    return ranked[[*ranked.columns.drop([*later, "failed"]), *later]]


def _warnings(outcome: Stored) -> list[Notice]:
    return from_records(outcome.get("warnings", ()))


def _troubles(cells: Sequence[Cell], grid: GridRun) -> Iterator[str]:
    for cell, outcome in zip(cells, grid.outcomes, strict=True):
        if "error" in outcome:
            yield grave(f"The cell {cell.label} failed: {outcome['error']}", "failed-cell")
    for name in grid.changed:
        text = f"{name} answers differently than before, so its stored cells were made anew."
        yield Notice(text, "changed")
    by_kind: dict[tuple[str, Kind], dict[str, Notice]] = defaultdict(dict)
    for cell, outcome in zip(cells, grid.outcomes, strict=True):
        for notice in filter(lambda one: one.is_grave, _warnings(outcome)):
            by_kind[cell.policy.name, notice.kind].setdefault(cell.label, notice)
    for found in by_kind.values():
        label, notice = next(iter(found.items()))
        yield notice.reworded(
            f"In {len(found)} of the {len(cells)} cells, such as {label}: {notice}"
        )
    if own := [notices for notices in map(_warnings, grid.outcomes) if notices]:
        gravest = min(max(one.severity for notices in own for one in notices), Severity.NORMAL)
        text = f"{len(own)} of the {len(cells)} cells have warnings of their own, in sweep.csv."
        yield Notice(text, "events", gravest)


def _described(lead: Lead, tried: int = 1) -> str:
    low, high = map(signed, lead.interval)
    return (
        f"{signed(lead.estimate)} a year over all stocks, after costs and exposures (95% interval "
        f"{low} to {high}; a lead under {percent(lead.detectable(tried))} could be missed)"
    )
