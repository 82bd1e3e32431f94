"""A whole backtest: decide, trade, and judge against chance."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.decisions.history import fields_used, select_all
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.engine import run_warnings
from sparsefolio.engine.account import Account
from sparsefolio.engine.exposure import exposure_of
from sparsefolio.engine.result import Baseline, Result, StrategyResult
from sparsefolio.engine.simulation import check_backtestable, simulate
from sparsefolio.errors import DataError
from sparsefolio.market.dated_values import day_number
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    gravest_first,
)
from sparsefolio.numerics.performance import performance
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict import benchmark_lead, sentences
from sparsefolio.verdict.chance import against_chance, universe_equity
from sparsefolio.verdict.examination import TrackRecord, examine
from sparsefolio.verdict.lead import factor_warnings
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.skill import Findings, judge
from sparsefolio.verdict.tries import Count, Try
from sparsefolio.version import __version__

_RECORDED_PACKAGES = ("backtrader", "numpy", "pandas", "numba", "scikit-learn")
_Plan = tuple[Policy, Period, list[Decision], Account]


def run_backtest(
    market: Market,
    policies: Sequence[Policy],
    settings: RunSettings,
    progress: Progress = silent,
    on_traded: Callable[[str, pd.Series, Baseline, pd.Series], None] | None = None,
    research: Research | None = None,
) -> Result:
    """`on_traded` gets each selector's name and equity, the benchmark and the risk-free rate."""
    research = research or Research()
    periods = research.periods(market, policies, settings)
    sessions = market.sessions[periods[0].rows]
    benchmark = benchmark_over(market, sessions, settings.cash)
    for policy in policies:
        check_backtestable(market, policy, settings)
    risk_free, plans = market.risk_free.loc[sessions[1:]], []
    # The slow selectors, which have a cache, go last: others' pages can be drawn meanwhile.
    for policy, period in sorted(
        zip(policies, periods, strict=True), key=lambda p: bool(p[0].cache)
    ):
        selections = select_all(market, policy, period.decision_days, settings.jobs, progress)
        account, decisions = simulate(market, policy, selections, period, settings)
        plans.append((policy, period, decisions, account))
        if on_traded:
            on_traded(policy.name, account.equity["equity"], benchmark, risk_free)
    plans.sort(key=lambda plan: [policy.name for policy in policies].index(plan[0].name))
    eligible = {plan[0].windows: plan[1:3] for plan in plans}
    universes = {rules: _universe(market, *own, settings) for rules, own in eligible.items()}
    shared = (market, settings, benchmark, universes)
    outcomes = map_tasks(
        _examined, shared, plans, jobs=settings.jobs, progress=progress, label="judging"
    )
    by_name = {policy.name: outcome for policy, outcome in zip(policies, outcomes, strict=True)}
    universe = universes[min(universes, key=lambda rules: rules.lookback)]
    counts = research.count(
        _as_try(policy, settings, by_name[policy.name].findings) for policy in policies
    )
    strategies, verdict = _judged(market, by_name, benchmark, counts)
    used = {name for policy, _, made, _ in plans for name in fields_used(policy, made)}
    return Result(
        settings=settings.model_copy(
            update={"start": sessions[1].date(), "end": sessions[-1].date()}
        ),
        strategies=strategies,
        benchmark=benchmark,
        universe=universe,
        verdict=sentences.joined(verdict, *research.remarks),
        warnings=gravest_first(
            [
                *research.warnings,
                *run_warnings.data_warnings(market, policies, periods, settings, used),
                *factor_warnings(market),
                *(warning for outcome in outcomes for warning in outcome.warnings),
            ]
        ),
        risk_free=risk_free,
        coverage=_coverage(market, sessions),
        record={
            "data_fingerprint": _fingerprint(market, plans, sessions[-1]),
            "factors": list(market.factors.columns),
            "benchmark": benchmark.name,
            "lookbacks": {policy.name: policy.windows.lookback for policy in policies},
            "weights": policies[0].weighting.name,
            "versions": {"sparsefolio": __version__}
            | {package: metadata.version(package) for package in _RECORDED_PACKAGES},
        },
    )


def benchmark_over(market: Market, sessions: pd.DatetimeIndex, cash: float) -> Baseline:
    levels = market.benchmark.ffill().loc[sessions]
    name = str(market.benchmark.name)
    if np.isnan(levels.iloc[0]):
        raise DataError(
            f"The benchmark {name} has no price on or before {sessions[0]:%Y-%m-%d}, the close "
            "before the first trade. Choose a later --start or another --benchmark."
        )
    return _baseline(market, name, levels / levels.iloc[0] * cash)


class _Examined(NamedTuple):
    """One selector's result, short of the verdict, which depends on the others."""

    result: StrategyResult
    findings: Findings
    universe: Baseline
    warnings: list[str]


def _examined(
    shared: tuple[Market, RunSettings, Baseline, Mapping[WindowRules, Baseline]], plan: _Plan
) -> _Examined:
    (market, settings, benchmark, universes), (policy, period, decisions, account) = shared, plan
    equity, figures = account.equity["equity"], account.metrics(market.risk_free)
    universe = universes[policy.windows]
    exposure = exposure_of(market, account)
    chance = None
    if settings.chance:
        chance = against_chance(market, policy, decisions, period, settings, settings.chance)
    symbols, costs = set(account.trades["symbol"]), figures["costs"]
    record = TrackRecord(policy, period, decisions, equity, universe.equity, costs, symbols)
    findings, ranking = examine(market, record, settings)
    traded = (equity.to_numpy(), *account.shares_of_equity())
    alpha = benchmark_lead.factor_alpha(market, equity)
    result = StrategyResult(
        **vars(dataclasses.replace(account, events=exposure.added_to(account.events))),
        figures=figures,
        alpha=alpha,
        sharpe_lead=benchmark_lead.sharpe_lead(market, equity, benchmark.equity, settings.seed),
        break_even_cost_bps=benchmark_lead.break_even_cost(*traded, benchmark.equity),
        chance=chance,
        verdict=None,
        ranking=ranking,
        alpha_over_universe=alpha.estimate - universe.alpha.estimate,
        universe_break_even_cost_bps=benchmark_lead.break_even_cost(*traded, universe.equity),
    )
    warnings = run_warnings.strategy_warnings(market, policy, decisions, account, exposure)
    return _Examined(result, findings, universe, warnings)


def _as_try(policy: Policy, settings: RunSettings, findings: Findings) -> Try:
    test, options = findings.test, logged_settings(settings, policy)
    return Try.of(policy.name, options, [test.portfolio, test.ranking], test.p_value)


def _judged(
    market: Market, outcomes: Mapping[str, _Examined], benchmark: Baseline, counts: Sequence[Count]
) -> tuple[dict[str, StrategyResult], str]:
    skills = judge({name: own.findings for name, own in outcomes.items()})
    searches = {
        name: count.search(outcomes[name].findings.test.p_value, skill.p_value, skill.passed)
        for (name, skill), count in zip(skills.items(), counts, strict=False)
    }
    records = {
        name: f"{name} returned {own.result.figures['cagr']:.1%} a year, against "
        f"{own.universe.figures['cagr']:.1%} for all stocks held equally and "
        f"{benchmark.figures['cagr']:.1%} for {market.benchmark_label}"
        for name, own in outcomes.items()
    }
    chances = {name: own.result.chance for name, own in outcomes.items() if own.result.chance}
    verdicts = sentences.verdicts(skills, searches, chances, records)
    strategies = {
        name: dataclasses.replace(
            own.result, verdict=verdicts[name], skill=skills[name], search=searches.get(name)
        )
        for name, own in outcomes.items()
    }
    return strategies, sentences.headline(skills, searches, verdicts)


def _universe(
    market: Market, period: Period, decisions: Sequence[Decision], settings: RunSettings
) -> Baseline:
    equity = universe_equity(market, [made.eligible for made in decisions], period, settings)
    return _baseline(market, str(equity.name), equity)


def _baseline(market: Market, name: str, equity: pd.Series) -> Baseline:
    risk_free = market.risk_free.loc[equity.index[1:]].to_numpy()
    figures = performance(equity.to_numpy(), risk_free, market.sessions_per_year)
    return Baseline(name, equity, figures, benchmark_lead.factor_alpha(market, equity))


def _fingerprint(market: Market, plans: Sequence[_Plan], until: pd.Timestamp) -> str:
    """Of the Market as far as the run read it, and of any ready scores."""
    bars = any(made.read_bars for _, _, decisions, _ in plans for made in decisions)
    tables = [policy.selector.target for policy, *_ in plans]
    scores = sorted(t.table.digest(day_number(until)) for t in tables if isinstance(t, ScoreTable))
    return "-".join([market.fingerprint(until, bars=bars), *(digest[:8] for digest in scores)])


def _coverage(market: Market, sessions: pd.DatetimeIndex) -> pd.Series | None:
    if market.members is None or market.member_count is None:
        return None
    priced = market.members.loc[sessions] & market.close.loc[sessions, list(market.stocks)].notna()
    return priced.sum(axis="columns") / market.member_count.loc[sessions]
