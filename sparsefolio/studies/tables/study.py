"""The paper's eight tables, and each selector's bridge.

A bridge starts from the yearly return by the paper's conventions. It replaces them one at a time,
until it reaches the return of an account that could really be traded.
"""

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
_PAPER_START = pd.Timestamp("2006-01-01")
_PAPER_END = pd.Timestamp("2018-10-31")
_PAPER_ORDER = ("capm", "lars-lasso", "horseshoe", "bayes-oracle")


@dataclass(frozen=True, eq=False)
class Study:
    """The tables have a column for `benchmark` and each selector; the bridge only the selectors.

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
    """Run each policy by the paper's conventions, and then by each step of the bridge."""
    longest_windows = max(
        (policy.windows for policy in policies),
        key=lambda rules: rules.lookback + (rules.history or 0),
    )
    period = _period(market, longest_windows, settings)
    benchmark = benchmark_over(market, market.sessions[period.rows], 1.0)
    index_returns = pd.Series(np.log(benchmark.equity)).diff().iloc[1:]
    daily = {weights: {"benchmark": index_returns} for weights in ("equal", "markowitz")}
    # The paper ignores membership, so only the bridge's last step uses it.
    survivors = dataclasses.replace(market, members=None, member_count=None)
    bridge = {}
    warnings = []
    used_fields = set()

    def selections_in(universe: Market, policy: Policy) -> list[Selection]:
        selections = select_all(universe, policy, period.decision_days, settings.jobs, progress)
        return list(pick_in_turn(universe, policy, selections))

    for policy in sorted(policies, key=_place_in_paper):
        paper_policy = conventions.as_in_the_paper(policy)
        paper_selections = selections_in(survivors, paper_policy)
        equal = _weighed(survivors, paper_policy, paper_selections)
        markowitz_policy = conventions.with_authors_markowitz(paper_policy)
        markowitz = _weighed(survivors, markowitz_policy, paper_selections)
        daily["equal"][policy.name] = conventions.daily_log_returns(survivors, equal, period)
        daily["markowitz"][policy.name] = conventions.daily_log_returns(
            survivors, markowitz, period
        )

        selections = (
            paper_selections if paper_policy is policy else selections_in(survivors, policy)
        )
        steps = _bridge(survivors, policy, equal, selections, period, settings)
        if market.members is not None:
            among_members = selections_in(market, policy)
            steps["dated membership"] = _cagr(market, policy, among_members, period, settings)
        bridge[policy.name] = steps
        warnings += decision_warnings(market, policy, markowitz)
        used_fields |= fields_used(policy, markowitz)

    periods = [period] * len(policies)
    data_warnings = run_warnings.data_warnings(market, policies, periods, settings, used_fields)
    warnings = [*data_warnings, *warnings]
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


def _place_in_paper(policy: Policy) -> int:
    """The selector's column in the paper's tables. Other selectors come after those."""
    return _PAPER_ORDER.index(policy.name) if policy.name in _PAPER_ORDER else len(_PAPER_ORDER)


def _period(market: Market, rules: WindowRules, settings: RunSettings) -> Period:
    """By default the paper's years, where the data reaches back to them."""
    start, end = settings.start, settings.end
    earliest = market.sessions[period_of(market, rules, None, end).first]
    latest = min(market.sessions[-1], pd.Timestamp(end or _PAPER_END))
    if start is None and earliest <= _PAPER_START < latest:
        start = _PAPER_START.date()
        end = end or _PAPER_END.date()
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
    """The selections weighed without any holdings, as the paper's arithmetic has no account."""
    return [policy.decide(market, selection) for selection in selections]


def _bridge(
    market: Market,
    policy: Policy,
    paper_decisions: Sequence[Decision],
    selections: Sequence[Selection],
    period: Period,
    account: AccountSettings,
) -> dict[str, float]:
    """The compound annual return at each step, up to and including costs."""

    def by_the_tables(decisions: Sequence[Decision]) -> float:
        returns = conventions.daily_log_returns(market, decisions, period)
        return compounded(conventions.yearly_figures(returns)["return"], returns.index)

    without_costs = AccountSettings(
        commission_bps=0,
        slippage_bps=0,
        fractional=True,
        delisting_return=account.delisting_return,
        delist_after=account.delist_after,
    )
    return {
        "the paper's arithmetic": by_the_tables(paper_decisions),
        "the backtest's picks": by_the_tables(_weighed(market, policy, selections)),
        "true compounding": _cagr(
            filling_at_the_last_close(market), policy, selections, period, without_costs
        ),
        "next-open fills": _cagr(market, policy, selections, period, without_costs),
        "costs": _cagr(market, policy, selections, period, account),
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
    simulated, _ = simulate(market, policy, selections, period, account)
    return simulated.metrics(market.risk_free)["cagr"]
