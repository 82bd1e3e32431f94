"""The test for skill: did the portfolio, or the ranking, do better than its rival?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsefolio.formats import Figure
from sparsefolio.notices import Notice
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Floats
from sparsefolio.verdict.lead import SIGNIFICANCE, Comparison, Lead
from sparsefolio.verdict.ranking_report import RankingReport
from sparsefolio.verdict.rival import ALL_STOCKS

_FEWEST_RANKED = 10


@dataclass(frozen=True, eq=False)
class SkillTest:
    """One record's two series, before any correction for the others that were tried.

    `ranking_only` is set when a doubt about the picks leaves only the ranking to go by.
    """

    portfolio: Lead
    ranking: Lead
    ranking_only: bool = False

    @classmethod
    def of(
        cls,
        over_rival: Floats,
        scores: Floats,
        stock_returns: Floats,
        controls: Sequence[Floats],
        comparison: Comparison,
    ) -> "SkillTest":
        """`over_rival` has a return for each period, and the other tables are periods × stocks.

        The ranking's series is the Fama-MacBeth slope of the stocks' returns on their ranks.
        """
        is_scored = ~np.isnan(scores) & ~np.isnan(stock_returns)
        is_scored &= (cross_sections.counts(is_scored) >= _FEWEST_RANKED)[:, None]
        ranks = cross_sections.percentiles(np.where(is_scored, scores, np.nan))
        slopes = cross_sections.slopes(stock_returns, ranks, controls, is_scored)
        return cls(Lead.of(over_rival, comparison), Lead.of(slopes, comparison))

    @property
    def rests_on_the_ranking(self) -> bool:
        if np.isnan(self.ranking.p_value):
            return False
        return self.ranking_only or not self.portfolio.p_value <= self.ranking.p_value

    @property
    def p_value(self) -> float:
        """The smaller one. Each series gets half of the significance, even without the other."""
        return (self.ranking if self.rests_on_the_ranking else self.portfolio).p_value


@dataclass(frozen=True, eq=False)
class Findings:
    """All that can be found out about one record by itself. The figures are as in `Skill`."""

    test: SkillTest
    rival: str
    costs: float
    timing: float
    ranking: RankingReport | None
    no_verdict: str
    doubts: Sequence[Notice] = ()


@dataclass(frozen=True)
class Skill:
    """The verdict's figures. Leads are yearly fractions, and are over the `rival`.

    Attributes:
        p_value: Corrected for the other tries of the same run; NaN if there was no test.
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
        factors: The run's market index, and then the other factors that the lead allows for.
        series: The one that gave the p-value, "portfolio" or "ranking".
    """

    p_value: Figure
    passed: bool
    lead: Figure
    low: Figure
    high: Figure
    detectable_lead: Figure
    raw_lead: Figure
    market: Figure
    other_factors: Figure
    costs: Figure
    rank_ic: Figure
    portfolio_t: Figure
    ranking_t: Figure
    periods: int
    doubts: list[Notice]
    expected_lead: Figure = np.nan
    timing: Figure = np.nan
    no_verdict: str = ""
    rival: str = ALL_STOCKS
    factors: tuple[str, ...] = ()
    series: str = ""

    @classmethod
    def of(cls, findings: Findings, p_value: float, tried: int) -> "Skill":
        """`p_value` is already corrected for the `tried` records of the run."""
        lead = findings.test.portfolio
        low, high = lead.interval
        market, other_factors = lead.exposures
        known_costs = float(np.nan_to_num(findings.costs))
        has_grave_doubt = any(doubt.is_grave for doubt in findings.doubts)
        ranking = findings.ranking
        return cls(
            p_value=p_value,
            passed=p_value <= SIGNIFICANCE and not has_grave_doubt,
            lead=lead.estimate,
            low=low,
            high=high,
            detectable_lead=lead.detectable(tried),
            raw_lead=lead.estimate + market + other_factors + known_costs,
            market=market,
            other_factors=other_factors,
            costs=findings.costs,
            rank_ic=np.nan if ranking is None else float(ranking.rank_ic[1].mean()),
            portfolio_t=lead.t,
            ranking_t=findings.test.ranking.t,
            periods=len(lead.fit.residuals),
            doubts=sorted(findings.doubts, key=lambda doubt: not doubt.is_grave),
            expected_lead=lead.expected(known_costs),
            timing=findings.timing,
            no_verdict=findings.no_verdict,
            rival=findings.rival,
            factors=lead.comparison.factor_names,
            series="ranking" if findings.test.rests_on_the_ranking else "portfolio",
        )

    @property
    def is_withheld(self) -> bool:
        return self.p_value <= SIGNIFICANCE and not self.passed
