"""Gathers what a backtest shows of one selector's skill."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.market.market import Market
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.notices import (
    Notice,
    grave,
)
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.settings.run import AccountSettings
from sparsefolio.verdict import survivorship
from sparsefolio.verdict.allocation import (
    allocations_of,
    is_all_in_stocks,
    is_dollar_neutral,
    why_no_verdict,
)
from sparsefolio.verdict.chance import universe_equity
from sparsefolio.verdict.holding_periods import (
    HoldingPeriods,
    by_period,
    decision_rows,
    flags_by_period,
    holding_returns,
    period_bounds,
)
from sparsefolio.verdict.lead import SIGNIFICANCE, Comparison, Lead
from sparsefolio.verdict.leaks import leak_doubts
from sparsefolio.verdict.ranking_report import RankingReport, ranking_report
from sparsefolio.verdict.skill import ALL_STOCKS, CASH, Findings, SkillTest

_SURVIVORS = grave(
    "the data lacks failed companies, and its lead goes once low prices and low value traded are "
    "allowed for",
    "survivorship",
)
_LATE_START = 5
_SHORT_LIVED = Notice(
    f"over half of its evidence goes when returns start {_LATE_START} sessions later, as with "
    "stale or wrong prices, or a very short-lived signal",
    "prices",
)
# A pass that only just slips under the bar, with most of its evidence intact, has not gone.
_INTACT = 0.8
# A sweep's test is one-sided, so it can pass a cell with this p-value.
_WORTH_CHECKING = 2 * SIGNIFICANCE


@dataclass(frozen=True, eq=False)
class TrackRecord:
    """A selector's decisions, and the equity of its account and of its own universe.

    `traded` has the symbols that the account ever bought or sold.
    """

    policy: Policy
    period: Period
    decisions: Sequence[Decision]
    equity: pd.Series
    universe: pd.Series
    yearly_costs: float
    traded: Collection[str]


class Examination(NamedTuple):
    """The findings, and what they were made from. `eligible` is periods × symbols."""

    findings: Findings
    ranking: RankingReport | None
    prices: TradingPrices
    held: HoldingPeriods
    eligible: Bools


def examine(market: Market, record: TrackRecord, account: AccountSettings) -> Examination:
    period, decisions = record.period, record.decisions
    prices = TradingPrices(market, period.rows, account)
    held = HoldingPeriods.of(market, period, prices)
    comparison = Comparison.of(market, record.universe, period_bounds(period))
    scores = by_period(market, [made.ranking for made in decisions])
    days, per_year = pd.DatetimeIndex(period.decision_days), comparison.periods_per_year
    eligible = flags_by_period(market, [made.eligible for made in decisions])
    scorable = int(eligible[~np.isnan(scores).all(axis=1)].sum())
    report = ranking_report(scores, held.closes, days, per_year, scorable)
    rank_ic = np.nan if report is None else float(report.rank_ic[1].mean())
    gains = _timing_gains(market, record, account, comparison)
    timing = float(gains.mean() * per_year)
    counts = [len(made.eligible) for made in decisions]
    if reason := why_no_verdict(market, decisions, counts, record.traded, record.equity):
        test = SkillTest(Lead.untested(comparison), Lead.untested(comparison))
        findings = Findings(test, record.yearly_costs, rank_ic, (), timing, reason)
        return Examination(findings, report, prices, held, eligible)

    returns = comparison.returns(record.equity) - gains
    test = SkillTest.of(returns, scores, held.returns, held.risks, comparison)
    doubts, about_picks = leak_doubts(market, record.policy, decisions, report, per_year)
    if about_picks and test.ranking.p_value <= SIGNIFICANCE:
        test = replace(test, ranking_only=True)
        about_picks = [Notice(doubt, doubt.kind) for doubt in about_picks]
    doubts += about_picks
    if test.p_value <= _WORTH_CHECKING:
        weights = np.nan_to_num(by_period(market, [made.stock_weights for made in decisions]))
        retests = _Retests(test, returns, scores, held, weights, eligible & ~np.isnan(held.returns))
        if retests.fades(holding_returns(prices, period, _LATE_START)):
            doubts.append(_SHORT_LIVED)
        if survivorship.lacks_failures(market, period.rows) and retests.is_cheapness(
            market, period
        ):
            doubts.append(_SURVIVORS)
    rival = CASH if is_dollar_neutral(decisions) else ALL_STOCKS
    findings = Findings(test, record.yearly_costs, rank_ic, doubts, timing, rival=rival)
    return Examination(findings, report, prices, held, eligible)


def _timing_gains(
    market: Market, record: TrackRecord, account: AccountSettings, comparison: Comparison
) -> Floats:
    """In each period, the universe held at the account's target exposure, less all of it."""
    allocations = allocations_of(record.decisions)
    if is_all_in_stocks(allocations):
        return np.zeros(len(allocations))
    eligible = [made.eligible for made in record.decisions]
    matched = universe_equity(market, eligible, record.period, account, allocations)
    return comparison.returns(matched) - comparison.universe


@dataclass(frozen=True, eq=False)
class _Retests:
    """A test that passed, made again without one possible cause of the pass."""

    test: SkillTest
    returns: Floats
    scores: Floats
    held: HoldingPeriods
    weights: Floats
    eligible: Bools

    def fades(self, late_returns: Floats) -> bool:
        """Whether each passing series loses over half its t when returns start later."""
        early = cross_sections.centred(self.held.returns, self.eligible)
        early -= cross_sections.centred(late_returns, self.eligible)
        passing = max(SIGNIFICANCE, self.test.p_value)
        pairs = self._without(early, late_returns, [])
        return all(after.t < before.t / 2 for before, after in pairs if before.p_value <= passing)

    def is_cheapness(self, market: Market, period: Period) -> bool:
        """Whether the pass is what stocks as cheap and as little traded as the picks earned."""
        rows, returns = decision_rows(market, period), self.held.returns
        controls = survivorship.cheapness_controls(market, rows, self.eligible, self.weights > 0)
        explained = cross_sections.centred(returns, self.eligible)
        explained -= cross_sections.residuals(returns, controls, self.eligible)
        return not any(_still_passes(*pair) for pair in self._without(explained, returns, controls))

    def _without(
        self, part: Floats, stock_returns: Floats, controls: list[Floats]
    ) -> list[tuple[Lead, Lead]]:
        """Each series before and after, where `part` of each stock's return is taken away."""
        left, before = self.returns - (self.weights * part).sum(axis=1), self.test
        risks = [*self.held.risks, *controls]
        after = SkillTest.of(left, self.scores, stock_returns, risks, before.portfolio.comparison)
        pairs = [(before.portfolio, after.portfolio), (before.ranking, after.ranking)]
        return pairs[1:] if before.ranking_only else pairs


def _still_passes(before: Lead, after: Lead) -> bool:
    remains = after.p_value <= SIGNIFICANCE or after.t > _INTACT * before.t
    return before.p_value <= _WORTH_CHECKING and remains
