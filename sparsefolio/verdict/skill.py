"""The test for skill: did the portfolio, or the ranking, do better than the universe?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sparsefolio.notices import (
    Notice,
)
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.inference import holm
from sparsefolio.verdict.lead import SIGNIFICANCE, Comparison, Lead

ALL_STOCKS, CASH = "all stocks", "cash"
_FEWEST_RANKED = 10


@dataclass(frozen=True, eq=False)
class SkillTest:
    """One selector's two series, before any correction for the others that were tried.

    `ranking_only` is set when a doubt about the picks leaves only the ranking to go by.
    """

    portfolio: Lead
    ranking: Lead
    ranking_only: bool = False

    @classmethod
    def of(
        cls,
        account_returns: Floats,
        scores: Floats,
        stock_returns: Floats,
        controls: Sequence[Floats],
        comparison: Comparison,
    ) -> "SkillTest":
        """The ranking's series is the Fama-MacBeth slope of returns on the score's rank."""
        scored = ~np.isnan(scores) & ~np.isnan(stock_returns)
        scored &= (cross_sections.counts(scored) >= _FEWEST_RANKED)[:, None]
        ranks = cross_sections.percentiles(np.where(scored, scores, np.nan))
        slopes = cross_sections.slopes(stock_returns, ranks, controls, scored)
        return cls(
            Lead.of(account_returns - comparison.universe, comparison), Lead.of(slopes, comparison)
        )

    @property
    def p_value(self) -> float:
        """Each series gets half of the significance, also when the other is missing."""
        if self.ranking_only:
            return self.ranking.p_value
        return float(np.fmin(self.portfolio.p_value, self.ranking.p_value))


@dataclass(frozen=True, eq=False)
class Findings:
    """All that can be found out about one selector by itself. The figures are as in `Skill`."""

    test: SkillTest
    costs: float
    rank_ic: float
    doubts: Sequence[Notice]
    timing: float = 0.0
    no_verdict: str = ""
    rival: str = ALL_STOCKS


@dataclass(frozen=True)
class Skill:
    """The verdict's figures. Leads are yearly fractions, against all eligible stocks equally.

    Attributes:
        p_value: The run's own, after Holm's correction; NaN if there was no test.
        passed: Whether it is at most 5%, and no doubt withholds the pass.
        lead: After costs, and after allowing for the market and the other factors.
        low, high: Its 95% interval.
        detectable_lead: The true lead that the portfolio's test finds four times in five.
        raw_lead: Before costs; the sum of `lead`, `market`, `other_factors` and `costs`.
        rank_ic: The mean rank correlation of the scores with the next period's returns.
        portfolio_t, ranking_t: The two series' t-statistics.
        expected_lead: The lead to expect from here on.
        timing: What being more or less invested added. It is no part of the leads.
        no_verdict: Why there was no picking to judge, or empty.
        rival: What the lead is over: all stocks, cash for a dollar-neutral account, or the
            benchmark for a track record without stocks.
    """

    p_value: float
    passed: bool
    lead: float
    low: float
    high: float
    detectable_lead: float
    raw_lead: float
    market: float
    other_factors: float
    costs: float
    rank_ic: float
    portfolio_t: float
    ranking_t: float
    periods: int
    doubts: list[Notice]
    expected_lead: float = np.nan
    timing: float = np.nan
    no_verdict: str = ""
    rival: str = ALL_STOCKS

    @property
    def is_withheld(self) -> bool:
        return self.p_value <= SIGNIFICANCE and not self.passed


def judge(findings: Mapping[str, Findings]) -> dict[str, Skill]:
    """Correct for the number of selectors, and apply the doubts."""
    own = np.array([one.test.p_value for one in findings.values()])
    corrected = np.where(np.isnan(own), np.nan, holm(np.nan_to_num(own, nan=1.0)))
    return {
        name: _skill(one, float(p_value), len(findings))
        for (name, one), p_value in zip(findings.items(), corrected, strict=True)
    }


def _skill(findings: Findings, p_value: float, tried: int) -> Skill:
    lead = findings.test.portfolio
    (low, high), (market, other_factors) = lead.interval, lead.exposures
    return Skill(
        p_value=p_value,
        passed=p_value <= SIGNIFICANCE and not any(doubt.is_grave for doubt in findings.doubts),
        lead=lead.estimate,
        low=low,
        high=high,
        detectable_lead=lead.detectable(tried),
        raw_lead=lead.estimate + market + other_factors + float(np.nan_to_num(findings.costs)),
        market=market,
        other_factors=other_factors,
        costs=findings.costs,
        rank_ic=findings.rank_ic,
        portfolio_t=lead.t,
        ranking_t=findings.test.ranking.t,
        periods=len(lead.fit.residuals),
        doubts=sorted(findings.doubts, key=lambda doubt: not doubt.is_grave),
        expected_lead=lead.expected(float(np.nan_to_num(findings.costs))),
        timing=findings.timing,
        no_verdict=findings.no_verdict,
        rival=findings.rival,
    )
