"""A whole backtest: decide, trade, and judge against chance."""

import dataclasses
from collections.abc import Sequence
from importlib import metadata

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import Period, period_of
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.engine import run_warnings
from sparsefolio.engine.exposure import exposure_of
from sparsefolio.engine.result import Baseline, Result, StrategyResult
from sparsefolio.engine.simulation import check_backtestable, decide_all, simulate
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.numerics.performance import performance
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict import evidence, sentences
from sparsefolio.verdict.chance import against_chance, universe_equity

_RECORDED_PACKAGES = ("sparsefolio", "backtrader", "numpy", "pandas", "numba", "scikit-learn")


def run_backtest(
    market: Market, policies: Sequence[Policy], settings: RunSettings, progress: Progress = silent
) -> Result:
    period = period_of(market, settings.lookback, settings.start, settings.end)
    sessions = market.sessions[period.rows]
    benchmark = benchmark_over(market, sessions, settings.cash)
    for policy in policies:
        check_backtestable(market, policy, settings)
    plans = [(p, decide_all(market, p, period, settings.jobs, progress)) for p in policies]
    shared = (market, period, settings, benchmark)
    outcomes = map_tasks(
        _trade, shared, plans, jobs=settings.jobs, progress=progress, label="trading"
    )

    strategies = {policy.name: own for policy, (own, _) in zip(policies, outcomes, strict=True)}
    cagrs = {name: own.figures["cagr"] for name, own in strategies.items()}
    standing = sentences.Standing(cagrs, market.benchmark_label, benchmark.figures["cagr"])
    verdicts = sentences.verdicts(
        {n: s.chance for n, s in strategies.items() if s.chance}, standing
    )
    universe = universe_equity(market, [made.eligible for made in plans[0][1]], period, settings)
    return Result(
        settings=settings.model_copy(
            update={"start": sessions[1].date(), "end": sessions[-1].date()}
        ),
        strategies={
            name: dataclasses.replace(own, verdict=verdicts.get(name))
            for name, own in strategies.items()
        },
        benchmark=benchmark,
        universe=_baseline(market, str(universe.name), universe),
        verdict=sentences.headline(verdicts, standing),
        warnings=[
            *market.warnings,
            *run_warnings.calendar_warnings(market, sessions),
            *(warning for _, warnings in outcomes for warning in warnings),
        ],
        risk_free=market.risk_free.loc[sessions[1:]],
        coverage=_coverage(market, sessions),
        record={
            "data_fingerprint": market.fingerprint(sessions[-1]),
            "factors": list(market.factors.columns),
            "benchmark": benchmark.name,
            "weights": policies[0].weighting.name,
            "versions": {package: metadata.version(package) for package in _RECORDED_PACKAGES},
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


def _trade(
    shared: tuple[Market, Period, RunSettings, Baseline], plan: tuple[Policy, list[Decision]]
) -> tuple[StrategyResult, list[str]]:
    """One selector's result, short of the verdict that depends on the others, and its warnings."""
    (market, period, settings, benchmark), (policy, decisions) = shared, plan
    account = simulate(market, policy, decisions, period, settings)
    exposure = exposure_of(market, account)
    warnings = run_warnings.strategy_warnings(policy.name, decisions, account, exposure)
    chance = None
    if settings.chance:
        chance = against_chance(market, policy, decisions, period, settings, settings.chance)
    equity = account.equity["equity"]
    result = StrategyResult(
        **vars(dataclasses.replace(account, events=exposure.added_to(account.events))),
        figures=account.metrics(market.risk_free),
        alpha=evidence.factor_alpha(market, equity),
        sharpe_lead=evidence.sharpe_lead(market, equity, benchmark.equity, settings.seed),
        break_even_cost_bps=evidence.break_even_cost(
            equity.to_numpy(), *account.shares_of_equity(), benchmark.equity
        ),
        chance=chance,
        verdict=None,
    )
    return result, warnings


def _baseline(market: Market, name: str, equity: pd.Series) -> Baseline:
    figures = performance(equity.to_numpy(), market.risk_free.loc[equity.index[1:]].to_numpy())
    return Baseline(name, equity, figures, evidence.factor_alpha(market, equity))


def _coverage(market: Market, sessions: pd.DatetimeIndex) -> pd.Series | None:
    if market.members is None or market.member_count is None:
        return None
    priced = market.members.loc[sessions] & market.close.loc[sessions, list(market.stocks)].notna()
    return priced.sum(axis="columns") / market.member_count.loc[sessions]
