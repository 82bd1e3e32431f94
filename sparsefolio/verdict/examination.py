"""Gathers what a backtest shows of one selector's skill."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.market.market import Market
from sparsefolio.notices import (
    grave,
)
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import daily_returns
from sparsefolio.settings.run import AccountSettings
from sparsefolio.verdict import survivorship
from sparsefolio.verdict.holding_periods import (
    HoldingPeriods,
    by_period,
    decision_rows,
    period_bounds,
)
from sparsefolio.verdict.lead import SIGNIFICANCE, Comparison, Lead
from sparsefolio.verdict.leaks import leak_doubts
from sparsefolio.verdict.ranking_report import RankingReport, ranking_report
from sparsefolio.verdict.skill import Findings, SkillTest

_SURVIVORS = grave(
    "the data lacks failed companies, and its lead goes once low prices and low value traded are "
    "allowed for",
    "survivorship",
)
# A pass that only just slips under the bar, with most of its evidence intact, has not gone.
_INTACT = 0.8
# A sweep's test is one-sided, so it can pass a cell with this p-value.
_WORTH_CHECKING = 2 * SIGNIFICANCE


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """A selector's decisions, and the equity of its account and of its own universe."""

    policy: Policy
    period: Period
    decisions: Sequence[Decision]
    equity: pd.Series
    universe: pd.Series
    yearly_costs: float


def examine(
    market: Market, record: TrackRecord, account: AccountSettings
) -> tuple[Findings, RankingReport | None]:
    period, decisions = record.period, record.decisions
    bounds, held = period_bounds(period), HoldingPeriods.of(market, period, account)
    comparison = Comparison.of(market, record.universe, bounds)
    returns = daily_returns(record.equity.loc[market.sessions[bounds]].to_numpy())
    scores = by_period(market, [made.ranking for made in decisions])
    test = SkillTest.of(returns, scores, held.returns, held.risks, comparison)
    days, per_year = pd.DatetimeIndex(period.decision_days), comparison.periods_per_year
    report = ranking_report(scores, held.closes, days, per_year)
    doubts = list(leak_doubts(market, record.policy, decisions, report, per_year))
    if test.p_value <= _WORTH_CHECKING and survivorship.lacks_failures(market, period.rows):
        controlled = _without_cheapness(market, record, held, returns, scores, comparison)
        pairs = (test.portfolio, controlled.portfolio), (test.ranking, controlled.ranking)
        doubts += [] if any(_still_passes(*pair) for pair in pairs) else [_SURVIVORS]
    rank_ic = np.nan if report is None else float(report.rank_ic[1].mean())
    return Findings(test, record.yearly_costs, rank_ic, doubts), report


def _still_passes(before: Lead, after: Lead) -> bool:
    remains = after.p_value <= SIGNIFICANCE or after.t > _INTACT * before.t
    return before.p_value <= _WORTH_CHECKING and remains


def _without_cheapness(
    market: Market,
    record: TrackRecord,
    held: HoldingPeriods,
    returns: Floats,
    scores: Floats,
    comparison: Comparison,
) -> SkillTest:
    """The same test, less what stocks as cheap and as little traded as the picks earned."""
    decisions = record.decisions
    eligible = by_period(market, [pd.Series(1.0, made.eligible) for made in decisions]) > 0
    eligible &= ~np.isnan(held.returns)
    weights = np.nan_to_num(by_period(market, [made.weights for made in decisions]))
    rows = decision_rows(market, record.period)
    controls = survivorship.cheapness_controls(market, rows, eligible, weights > 0)
    explained = cross_sections.centred(held.returns, eligible)
    explained -= cross_sections.residuals(held.returns, controls, eligible)
    left = returns - (weights * explained).sum(axis=1)
    return SkillTest.of(left, scores, held.returns, [*held.risks, *controls], comparison)
