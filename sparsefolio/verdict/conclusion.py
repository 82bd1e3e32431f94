"""From records to a Result: their verdict, and the figures that describe them but do not decide."""

import dataclasses
from collections.abc import Mapping, Sequence
from importlib import metadata

import numpy as np
import pandas as pd

from sparsefolio.accounts.contributions import contributions_of
from sparsefolio.market.market import Market
from sparsefolio.notices import gravest_first, minor
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.numerics.inference import holm
from sparsefolio.numerics.performance import growth_of_one, performance
from sparsefolio.parallel import one_thread
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict import benchmark_lead, sentences
from sparsefolio.verdict.chance import Chance
from sparsefolio.verdict.judging import Judgement, judge
from sparsefolio.verdict.lead import Lead, factor_warnings
from sparsefolio.verdict.lead_parts import lead_parts, yearly_parts
from sparsefolio.verdict.record import Record
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Baseline, Result, StrategyResult, Verdict
from sparsefolio.verdict.rival import Positions
from sparsefolio.verdict.signals import signal_correlations
from sparsefolio.verdict.universe import UNIVERSE_NAME, benchmark_equity
from sparsefolio.version import __version__

# A yearly rate from fewer days than this would mislead.
_FEWEST_DAYS_ANNUALISED = 345
_RECORDED_PACKAGES = ("backtrader", "numpy", "pandas", "numba", "scikit-learn")


def conclude(
    records: Sequence[Record],
    settings: RunSettings,
    research: Research,
    warnings: Sequence[str] = (),
    chances: Mapping[str, Chance] | None = None,
) -> Result:
    """Judge records that cover the same sessions, and gather all that the reports show.

    `chances` has each record's place among chance portfolios, by name, if any were drawn.
    """
    names = [record.name for record in records]
    judgements = dict(zip(names, judge(records, research), strict=True))
    sessions = pd.DatetimeIndex(records[0].equity.index)
    market = _on_sessions(records[0].market, sessions)
    benchmark = benchmark_over(market, sessions, float(records[0].equity.iloc[0]))
    universes = {record.name: _universe_of(record, market, benchmark) for record in records}
    chances = chances or {}
    rank_p_values = holm(np.array([chances[name].p_value if chances else np.nan for name in names]))

    strategies = {}
    for record, rank_p_value in zip(records, rank_p_values.tolist(), strict=True):
        judgement, universe = judgements[record.name], universes[record.name]
        with one_thread():
            strategy = _strategy(record, judgement, market, benchmark, universe, settings.seed)
        returned = _what_it_returned(record, benchmark, universe)
        sentence = f"{returned} {sentences.finding(judgement)}"
        strategies[record.name] = dataclasses.replace(
            strategy,
            chance=chances.get(record.name),
            verdict=Verdict(rank_p_value, judgement.skill.passed, sentence),
        )
    headline = sentence if len(records) == 1 else sentences.headline(judgements)

    scores = {record.name: record.picking.scores for record in records if record.picking}
    days = {"start": records[0].universe.sessions[1].date(), "end": sessions[-1].date()}
    all_warnings = [
        *research.warnings_until(sessions[-1].date()),
        *warnings,
        *factor_warnings(records[0].market),
        *_ranking_warnings(judgements),
    ]
    return Result(
        settings=settings.model_copy(update=days),
        strategies=strategies,
        benchmark=benchmark,
        universe=universes[min(records, key=_lookback).name],
        verdict=sentences.joined(headline, *research.remarks),
        warnings=gravest_first(all_warnings),
        risk_free=market.risk_free.loc[sessions[1:]],
        coverage=None,
        record={
            "factors": list(market.factors.columns),
            "benchmark": benchmark.name,
            "versions": _versions(),
        },
        signal_correlations=signal_correlations(scores) if scores else None,
    )


def benchmark_over(market: Market, sessions: pd.DatetimeIndex, cash: float) -> Baseline:
    return _baseline(market, str(market.benchmark.name), benchmark_equity(market, sessions, cash))


def _universe_of(record: Record, market: Market, benchmark: Baseline) -> Baseline:
    """The record's universe on the record's own dates, grown from the same first value."""
    if not market.has_stocks:
        return benchmark
    equity = record.universe.equity.loc[record.equity.index]
    return _baseline(market, UNIVERSE_NAME, equity * (record.equity.iloc[0] / equity.iloc[0]))


def _baseline(market: Market, name: str, equity: pd.Series) -> Baseline:
    risk_free = market.risk_free.loc[equity.index[1:]].to_numpy()
    figures = performance(equity.to_numpy(), risk_free, market.sessions_per_year)
    return Baseline(name, equity, figures, benchmark_lead.factor_alpha(market, equity))


def _strategy(
    record: Record,
    judgement: Judgement,
    market: Market,
    benchmark: Baseline,
    universe: Baseline,
    seed: int,
) -> StrategyResult:
    """The account with its verdict's figures, and those that set it against the two baselines."""
    account = record.account
    assert account is not None, "only a sweep's records lack their tables"
    alpha = benchmark_lead.factor_alpha(market, record.equity)
    traded, paid = account.shares_of_equity()

    def break_even_cost(baseline: Baseline) -> float:
        equity = record.equity.to_numpy()
        return benchmark_lead.break_even_cost(equity, traded, paid, baseline.equity)

    strategy = StrategyResult(
        **vars(account),
        figures=record.figures,
        alpha=alpha,
        sharpe_lead=benchmark_lead.sharpe_lead(market, record.equity, benchmark.equity, seed),
        break_even_cost_bps=break_even_cost(benchmark),
        chance=None,
        verdict=None,
        skill=judgement.skill,
        search=judgement.search,
        ranking=judgement.findings.ranking,
        alpha_over_universe=alpha.estimate - universe.alpha.estimate,
        universe_break_even_cost_bps=break_even_cost(universe),
    )
    lead = judgement.findings.test.portfolio
    if record.has_all_trades:
        return _with_contributions(strategy, record, lead)
    if lead.is_testable:
        return dataclasses.replace(strategy, lead_parts=yearly_parts(lead))
    return strategy


def _with_contributions(strategy: StrategyResult, record: Record, lead: Lead) -> StrategyResult:
    """Add what each holding contributed to the return and to the lead, and the daily exposures."""
    universe = record.universe
    stocks = universe.holding_periods
    betas = stocks.risks[0]
    contributions = contributions_of(strategy, universe.prices, universe.bounds, betas)
    parts = None
    if lead.is_testable:
        parts = lead_parts(
            record.market,
            lead,
            contributions.gains,
            contributions.weights,
            stocks.closes,
            universe.is_eligible,
            _rival_gains_by_period(record),
        )
    return dataclasses.replace(
        strategy,
        figures=strategy.figures | contributions.figures,
        contributions=contributions.table,
        exposures=contributions.exposures,
        lead_parts=parts,
    )


def _rival_gains_by_period(record: Record) -> Floats | None:
    """Periods × symbols: what the rival earned on each position's money.

    None unless positions may have changed within periods.
    """
    if not isinstance(record.exposure, Positions):
        return None
    gains = record.exposure.rival_gains(record.universe)
    daily = gains.reindex(columns=record.market.close.columns).fillna(0.0).to_numpy()
    bounds = record.universe.bounds
    starts = bounds[:-1] - bounds[0]
    # Each day's gain is on that day's equity, so it is scaled to the equity at its period's start.
    growth = growth_of_one(daily.sum(axis=1))
    return np.asarray(np.add.reduceat(daily * growth[:-1, None], starts) / growth[starts, None])


def _on_sessions(market: Market, sessions: pd.DatetimeIndex) -> Market:
    """For a weekly or monthly record, a Market with only its dates. A daily one keeps its own."""
    rows = market.sessions.get_indexer(sessions)
    if rows[-1] - rows[0] + 1 == len(rows):
        return market
    thinned = market.with_tables(lambda table: table.iloc[rows])
    factors = _summed_between(market.factors.to_numpy(), rows)
    risk_free = np.expm1(_summed_between(np.log1p(market.risk_free.to_numpy()), rows))
    return dataclasses.replace(
        thinned,
        benchmark=market.benchmark.ffill().iloc[rows],
        factors=pd.DataFrame(factors, thinned.sessions, thinned.factors.columns),
        risk_free=pd.Series(risk_free, thinned.sessions),
    )


def _summed_between(log_returns: Floats, rows: Ints) -> Floats:
    """For each of `rows`, the sum since the one before; zero for the first."""
    totals = np.nancumsum(log_returns, axis=0)[rows]
    return np.diff(totals, axis=0, prepend=totals[:1])


def _what_it_returned(record: Record, benchmark: Baseline, universe: Baseline) -> str:
    days = record.equity.index
    if (days[-1] - days[0]).days < _FEWEST_DAYS_ANNUALISED:
        figure, unit = "total_return", "in all"
    else:
        figure, unit = "cagr", "a year"
    others = f"{benchmark.figures[figure]:.1%} for {record.market.benchmark_label}"
    if record.market.has_stocks:
        others = f"{universe.figures[figure]:.1%} for all stocks held equally and {others}"
    return f"{record.name} returned {record.figures[figure]:.1%} {unit}, against {others}."


def _lookback(record: Record) -> int:
    return record.picking.policy.windows.lookback if record.picking else 0


def _ranking_warnings(judgements: Mapping[str, Judgement]) -> list[str]:
    warnings: list[str] = []
    for name, judgement in judgements.items():
        ranking = judgement.findings.ranking
        if ranking is not None and ranking.coverage < 0.5:
            text = (
                f"{name} scored only {ranking.coverage:.0%} of the eligible stocks, so its "
                "quintiles and its rank correlation cover only those."
            )
            warnings.append(minor(text, "selector"))
    return warnings


def _versions() -> dict[str, str]:
    libraries = {package: metadata.version(package) for package in _RECORDED_PACKAGES}
    return {"sparsefolio": __version__, **libraries}
