"""From accounts and the findings about them to a Result, for backtests and track records alike."""

import dataclasses
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.accounts.contributions import contributions_of
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.notices import gravest_first
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.numerics.performance import performance
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict import benchmark_lead, sentences
from sparsefolio.verdict.examination import Examination
from sparsefolio.verdict.lead_parts import lead_parts
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Baseline, Result, StrategyResult
from sparsefolio.verdict.skill import Findings, judge
from sparsefolio.verdict.tries import Try
from sparsefolio.version import __version__

_SHORTEST_ANNUALISED = 345
_RECORDED_PACKAGES = ("backtrader", "numpy", "pandas", "numba", "scikit-learn")


class Outcome(NamedTuple):
    """One strategy's result short of its verdict, which depends on the others.

    `options` tell it from other tries in the research log.
    """

    result: StrategyResult
    findings: Findings
    universe: Baseline
    options: Mapping[str, object]
    warnings: list[str]


def conclude(
    market: Market,
    outcomes: Mapping[str, Outcome],
    settings: RunSettings,
    research: Research,
    benchmark: Baseline,
    universe: Baseline,
    warnings: Sequence[str],
) -> Result:
    """Count the tries, correct for them, and put the verdict into words."""
    tests = {name: own.findings.test for name, own in outcomes.items()}
    counts = research.count(
        Try.of(name, outcomes[name].options, [test.portfolio, test.ranking], test.p_value)
        for name, test in tests.items()
    )
    skills = judge({name: own.findings for name, own in outcomes.items()})
    searches = {
        name: count.search(tests[name].p_value, skill.p_value, skill.passed)
        for (name, skill), count in zip(skills.items(), counts, strict=False)
    }
    records = {name: _returned(market, name, own, benchmark) for name, own in outcomes.items()}
    chances = {name: own.result.chance for name, own in outcomes.items() if own.result.chance}
    verdicts = sentences.verdicts(skills, searches, chances, records)
    sessions = benchmark.equity.index
    days = {"start": sessions[1].date(), "end": sessions[-1].date()}
    own_warnings = [text for own in outcomes.values() for text in own.warnings]
    return Result(
        settings=settings.model_copy(update=days),
        strategies={
            name: dataclasses.replace(
                own.result, verdict=verdicts[name], skill=skills[name], search=searches.get(name)
            )
            for name, own in outcomes.items()
        },
        benchmark=benchmark,
        universe=universe,
        verdict=sentences.joined(sentences.headline(skills, searches, verdicts), *research.remarks),
        warnings=gravest_first([*research.warnings, *warnings, *own_warnings]),
        risk_free=market.risk_free.loc[sessions[1:]],
        coverage=None,
        record={
            "factors": list(market.factors.columns),
            "benchmark": benchmark.name,
            "versions": {"sparsefolio": __version__}
            | {package: metadata.version(package) for package in _RECORDED_PACKAGES},
        },
    )


def measured(
    market: Market,
    account: Account,
    figures: dict[str, float],
    benchmark: Baseline,
    universe: Baseline,
    seed: int,
) -> StrategyResult:
    """The account with the figures that set it against the two baselines."""
    equity = account.equity["equity"]
    traded = (equity.to_numpy(), *account.shares_of_equity())
    alpha = benchmark_lead.factor_alpha(market, equity)
    return StrategyResult(
        **vars(account),
        figures=figures,
        alpha=alpha,
        sharpe_lead=benchmark_lead.sharpe_lead(market, equity, benchmark.equity, seed),
        break_even_cost_bps=benchmark_lead.break_even_cost(*traded, benchmark.equity),
        chance=None,
        verdict=None,
        alpha_over_universe=alpha.estimate - universe.alpha.estimate,
        universe_break_even_cost_bps=benchmark_lead.break_even_cost(*traded, universe.equity),
    )


def attributed(
    result: StrategyResult, examined: Examination, bounds: Ints, in_all_stocks: Floats | None = None
) -> StrategyResult:
    """With its contributions, its exposures and the parts of its lead."""
    prices, held, lead = examined.prices, examined.held, examined.findings.test.portfolio
    own, parts = contributions_of(result, prices, bounds, held.risks[0]), None
    if lead.is_testable:
        tables = own.gains, own.weights, held.closes, examined.eligible
        parts = lead_parts(prices.market, lead, *tables, in_all_stocks)
    return dataclasses.replace(
        result,
        figures=result.figures | own.figures,
        contributions=own.table,
        exposures=own.exposures,
        lead_parts=parts,
    )


def benchmark_over(market: Market, sessions: pd.DatetimeIndex, cash: float) -> Baseline:
    levels = market.benchmark.ffill().loc[sessions]
    name = str(market.benchmark.name)
    if np.isnan(levels.iloc[0]):
        raise DataError(
            f"The benchmark {name} has no price on or before {sessions[0]:%Y-%m-%d}, the close "
            "before the first trade. Choose a later --start or another --benchmark."
        )
    return baseline_of(market, name, levels / levels.iloc[0] * cash)


def baseline_of(market: Market, name: str, equity: pd.Series) -> Baseline:
    risk_free = market.risk_free.loc[equity.index[1:]].to_numpy()
    figures = performance(equity.to_numpy(), risk_free, market.sessions_per_year)
    return Baseline(name, equity, figures, benchmark_lead.factor_alpha(market, equity))


def _returned(market: Market, name: str, own: Outcome, benchmark: Baseline) -> str:
    # A yearly rate from a few weeks would mislead.
    days = benchmark.equity.index
    is_short = (days[-1] - days[0]).days < _SHORTEST_ANNUALISED
    key, unit = ("total_return", "in all") if is_short else ("cagr", "a year")
    rivals = [f"{benchmark.figures[key]:.1%} for {market.benchmark_label}"]
    if market.has_stocks:
        rivals.insert(0, f"{own.universe.figures[key]:.1%} for all stocks held equally")
    return f"{name} returned {own.result.figures[key]:.1%} {unit}, against {' and '.join(rivals)}"
