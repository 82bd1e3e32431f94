"""A whole backtest: decide, trade, and judge against chance."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from sparsefolio.accounts import run_warnings
from sparsefolio.accounts.account import Account
from sparsefolio.accounts.flagged_bars import flagged_bars_of
from sparsefolio.accounts.simulation import check_backtestable, simulate
from sparsefolio.decisions.history import fields_used, select_all
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.market.dated_values import day_number
from sparsefolio.market.market import Market
from sparsefolio.notices import minor
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.chance import against_chance, universe_equity
from sparsefolio.verdict.conclusion import (
    Outcome,
    attributed,
    baseline_of,
    benchmark_over,
    conclude,
    measured,
)
from sparsefolio.verdict.examination import TrackRecord, examine
from sparsefolio.verdict.holding_periods import by_period, period_bounds
from sparsefolio.verdict.lead import factor_warnings
from sparsefolio.verdict.lead_parts import text_fields
from sparsefolio.verdict.ranking_report import RankingReport
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.result import Baseline, Result
from sparsefolio.verdict.signals import signal_correlations

_MOST_PICKS, _FEW = 80_000, 100
Plan = tuple[Policy, Period, list[Decision], Account]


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
    return judge_plans(market, plans, settings, research, progress)


def judge_plans(
    market: Market,
    plans: Sequence[Plan],
    settings: RunSettings,
    research: Research,
    progress: Progress = silent,
) -> Result:
    """The result of accounts that have traded over the same sessions."""
    policies, periods = [plan[0] for plan in plans], [plan[1] for plan in plans]
    sessions = market.sessions[periods[0].rows]
    benchmark = benchmark_over(market, sessions, settings.cash)
    settings, remarks = _with_affordable_chance(settings, plans)
    eligible = {plan[0].windows: plan[1:3] for plan in plans}
    universes = {rules: _universe(market, *own, settings) for rules, own in eligible.items()}
    shared = (market, settings, benchmark, universes)
    outcomes = map_tasks(
        _examined, shared, plans, jobs=settings.jobs, progress=progress, label="judging"
    )
    used = {name for policy, _, made, _ in plans for name in fields_used(policy, made)}
    result = conclude(
        market,
        {policy.name: outcome for policy, outcome in zip(policies, outcomes, strict=True)},
        settings,
        research,
        benchmark,
        universes[min(universes, key=lambda rules: rules.lookback)],
        [
            *run_warnings.data_warnings(
                market, policies, periods, settings, used, shows_fields=bool(text_fields(market))
            ),
            *factor_warnings(market),
            *remarks,
        ],
    )
    record = {
        "data_fingerprint": _fingerprint(market, plans, sessions[-1]),
        "lookbacks": {policy.name: policy.windows.lookback for policy in policies},
        "weights": policies[0].weighting.name,
    }
    scores = {
        policy.name: by_period(market, [made.ranking for made in decisions])
        for policy, _, decisions, _ in plans
    }
    return dataclasses.replace(
        result,
        coverage=_coverage(market, sessions),
        record=record | result.record,
        signal_correlations=signal_correlations(scores),
    )


def _with_affordable_chance(
    settings: RunSettings, plans: Sequence[Plan]
) -> tuple[RunSettings, list[str]]:
    """The band decides nothing, so a very large run draws it from fewer portfolios."""
    picks = max(
        sum(len(made.scores) for made in decisions if len(made.scores) < len(made.eligible))
        for _, _, decisions, _ in plans
    )
    if "chance" in settings.model_fields_set or picks <= _MOST_PICKS:
        return settings, []
    text = f"This run is so large that its band has {_FEW} chance portfolios; --chance gives more."
    return settings.model_copy(update={"chance": _FEW}), [minor(text, "options")]


def _examined(
    shared: tuple[Market, RunSettings, Baseline, Mapping[WindowRules, Baseline]], plan: Plan
) -> Outcome:
    (market, settings, benchmark, universes), (policy, period, decisions, account) = shared, plan
    equity, figures = account.equity["equity"], account.metrics(market.risk_free)
    universe = universes[policy.windows]
    flagged = flagged_bars_of(market, account)
    chance = None
    if settings.chance:
        chance = against_chance(market, policy, decisions, period, settings, settings.chance)
    symbols, costs = set(account.trades["symbol"]), figures["costs"]
    record = TrackRecord(policy, period, decisions, equity, universe.equity, costs, symbols)
    examined = examine(market, record, settings)
    shown = dataclasses.replace(account, events=flagged.added_to(account.events))
    result = measured(market, shown, figures, benchmark, universe, settings.seed)
    result = dataclasses.replace(result, chance=chance, ranking=examined.ranking)
    warnings = run_warnings.strategy_warnings(market, policy, decisions, account, flagged)
    warnings += ranking_warnings(policy.name, examined.ranking)
    return Outcome(
        attributed(result, examined, period_bounds(period)),
        examined.findings,
        universe,
        logged_settings(settings, policy),
        warnings,
    )


def ranking_warnings(name: str, ranking: RankingReport | None) -> list[str]:
    if ranking is None or not ranking.coverage < 0.5:
        return []
    text = (
        f"{name} scored only {ranking.coverage:.0%} of the eligible stocks, so its quintiles and "
        "its rank correlation cover only those."
    )
    return [minor(text, "selector")]


def _universe(
    market: Market, period: Period, decisions: Sequence[Decision], settings: RunSettings
) -> Baseline:
    equity = universe_equity(market, [made.eligible for made in decisions], period, settings)
    return baseline_of(market, str(equity.name), equity)


def _fingerprint(market: Market, plans: Sequence[Plan], until: pd.Timestamp) -> str:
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
