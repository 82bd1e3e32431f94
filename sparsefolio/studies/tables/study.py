"""The eight tables, and each selector's bridge from the paper's figure to an account's."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.accounts import run_warnings
from sparsefolio.accounts.simulation import simulate
from sparsefolio.decisions.history import decision_warnings, fields_used, pick_in_turn, select_all
from sparsefolio.decisions.period import Period, period_of
from sparsefolio.decisions.policy import Decision, Policy, Selection
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.market.market import Market
from sparsefolio.numerics.performance import sessions_per_year, yearly_rate
from sparsefolio.progress import Progress, silent
from sparsefolio.settings.run import AccountSettings, RunSettings
from sparsefolio.studies.tables import conventions
from sparsefolio.verdict.conclusion import benchmark_over

KEYS = ["weights", "metric", "year"]
_PAPER_START, _PAPER_END = pd.Timestamp("2006-01-01"), pd.Timestamp("2018-10-31")
_PAPER_ORDER = ("capm", "lars-lasso", "horseshoe", "bayes-oracle")


@dataclass(frozen=True, eq=False)
class Study:
    """Columns are `benchmark` and the selectors, which alone are in the bridge.

    Attributes:
        tables: By weights, metric and year, in percent.
        log_returns: By weights: sessions × columns, by the paper's arithmetic.
        bridge: Compound annual returns by step, as fractions.
    """

    tables: pd.DataFrame
    log_returns: dict[str, pd.DataFrame]
    bridge: pd.DataFrame
    benchmark: str
    warnings: list[str]


def run_study(
    market: Market, policies: Sequence[Policy], settings: RunSettings, progress: Progress = silent
) -> Study:
    """The paper ignores membership, so only the bridge's last step uses it."""
    longest = max((p.windows for p in policies), key=lambda r: r.lookback + (r.history or 0))
    period = _period(market, longest, settings)
    benchmark = benchmark_over(market, market.sessions[period.rows], 1.0)
    index_returns = pd.Series(np.log(benchmark.equity)).diff().iloc[1:]
    daily = {weights: {"benchmark": index_returns} for weights in ("equal", "markowitz")}
    survivors = dataclasses.replace(market, members=None, member_count=None)
    bridge, warnings, used = {}, [], set()

    def picked(within: Market, policy: Policy) -> list[Selection]:
        selections = select_all(within, policy, period.decision_days, settings.jobs, progress)
        return list(pick_in_turn(within, policy, selections))

    for policy in sorted(policies, key=lambda p: (*_PAPER_ORDER, p.name).index(p.name)):
        paper = conventions.as_in_the_paper(policy)
        papers = picked(survivors, paper)
        equal = _weighed(survivors, paper, papers)
        markowitz = _weighed(survivors, conventions.with_authors_markowitz(paper), papers)
        for weights, decisions in (("equal", equal), ("markowitz", markowitz)):
            daily[weights][policy.name] = conventions.daily_log_returns(
                survivors, decisions, period
            )
        own = papers if paper is policy else picked(survivors, policy)
        bridge[policy.name] = _bridge(survivors, policy, equal, own, period, settings)
        if market.members is not None:
            dated = picked(market, policy)
            bridge[policy.name]["dated membership"] = _cagr(market, policy, dated, period, settings)
        warnings += decision_warnings(market, policy, markowitz)
        used |= fields_used(policy, markowitz)
    periods = [period] * len(policies)
    warnings[:0] = run_warnings.data_warnings(market, policies, periods, settings, used)
    if market.members is None:
        warnings.append("The bridge lacks its last step, dated membership. Give --membership.")
    log_returns = {weights: pd.DataFrame(columns) for weights, columns in daily.items()}
    tables = pd.concat(
        {weights: _tables(returns) for weights, returns in log_returns.items()}, names=KEYS
    )
    return Study(
        tables, log_returns, pd.DataFrame(bridge).rename_axis("step"), benchmark.name, warnings
    )


def compounded(yearly_percent: pd.Series, sessions: pd.Index) -> float:
    """The yearly rate that a column of the return table amounts to."""
    growth = float(np.prod(1 + yearly_percent.to_numpy() / 100))
    return float(yearly_rate(growth, len(sessions), sessions_per_year(sessions)))


def _period(market: Market, rules: WindowRules, settings: RunSettings) -> Period:
    """By default the paper's years, where the data reaches back to them."""
    start, end = settings.start, settings.end
    earliest = market.sessions[period_of(market, rules, None, end).first]
    if start is None and earliest <= _PAPER_START < min(
        market.sessions[-1], pd.Timestamp(end or _PAPER_END)
    ):
        start, end = _PAPER_START.date(), end or _PAPER_END.date()
    return period_of(market, rules, start, end)


def _tables(log_returns: pd.DataFrame) -> pd.DataFrame:
    figures = {name: conventions.yearly_figures(returns) for name, returns in log_returns.items()}
    return pd.concat(
        {
            metric: pd.DataFrame({name: table[metric] for name, table in figures.items()})
            for metric in conventions.METRICS
        }
    )


def _weighed(market: Market, policy: Policy, selections: Sequence[Selection]) -> list[Decision]:
    """For the paper's arithmetic, which has no account."""
    return [policy.decide(market, selection) for selection in selections]


def _bridge(
    market: Market,
    policy: Policy,
    papers: Sequence[Decision],
    own: Sequence[Selection],
    period: Period,
    account: AccountSettings,
) -> dict[str, float]:
    def by_the_tables(decisions: Sequence[Decision]) -> float:
        returns = conventions.daily_log_returns(market, decisions, period)
        return compounded(conventions.yearly_figures(returns)["return"], returns.index)

    free = AccountSettings(
        commission_bps=0,
        slippage_bps=0,
        fractional=True,
        delisting_return=account.delisting_return,
        delist_after=account.delist_after,
    )
    return {
        "the paper's arithmetic": by_the_tables(papers),
        "the backtest's picks": by_the_tables(_weighed(market, policy, own)),
        "true compounding": _cagr(filling_at_the_last_close(market), policy, own, period, free),
        "next-open fills": _cagr(market, policy, own, period, free),
        "costs": _cagr(market, policy, own, period, account),
    }


def filling_at_the_last_close(market: Market) -> Market:
    """Each open replaced by the close before it, at which no real order could be filled."""
    before = market.close.ffill().shift().fillna(market.close)
    return dataclasses.replace(market, open=before.where(market.close.notna()))


def _cagr(
    market: Market,
    policy: Policy,
    selections: Sequence[Selection],
    period: Period,
    account: AccountSettings,
) -> float:
    traded, _ = simulate(market, policy, selections, period, account)
    return traded.metrics(market.risk_free)["cagr"]
