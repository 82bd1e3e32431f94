"""The one judge. Whichever way an account came in, its record gets its verdict from `judge`."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.notices import Notice
from sparsefolio.numerics.inference import holm
from sparsefolio.parallel import one_thread
from sparsefolio.verdict.counting import Count, Search
from sparsefolio.verdict.doubts import with_doubts
from sparsefolio.verdict.lead import Lead
from sparsefolio.verdict.ranking_report import RankingReport, ranking_report
from sparsefolio.verdict.record import Record
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.rival import Targets, rival_of
from sparsefolio.verdict.skill import Findings, Skill, SkillTest
from sparsefolio.verdict.tries import Try


class PValues(NamedTuple):
    """A record's p-value by itself, and corrected for the others that were tried with it."""

    alone: float
    corrected: float


Correction = Callable[[Sequence[SkillTest]], list[PValues]]


def holm_correction(tests: Sequence[SkillTest]) -> list[PValues]:
    """For a few selectors. One that could not be tested still counts as tried."""
    alone = np.array([test.p_value for test in tests])
    corrected = np.where(np.isnan(alone), np.nan, holm(np.nan_to_num(alone, nan=1.0)))
    return [PValues(*pair) for pair in zip(alone.tolist(), corrected.tolist(), strict=True)]


@dataclass(frozen=True, eq=False)
class Judgement:
    """The verdict on one record.

    Attributes:
        tried: How many records were judged together.
        count: The record's place in the research log; None without a log.
    """

    findings: Findings
    p_values: PValues
    tried: int
    count: Count | None

    @cached_property
    def skill(self) -> Skill:
        """The verdict of this run by itself."""
        return Skill.of(self.findings, self.p_values.corrected, self.tried)

    @cached_property
    def search(self) -> Search | None:
        """The verdict among all the tries in the log."""
        if self.count is None:
            return None
        lead = self.findings.test.portfolio
        return self.count.search(*self.p_values, self.skill.passed, lead, self.tried)

    def doubting(self, doubts: Sequence[Notice]) -> "Judgement":
        """The same judgement with further doubts, of which a grave one withholds the pass."""
        all_doubts = list(dict.fromkeys([*self.findings.doubts, *doubts]))
        findings = dataclasses.replace(self.findings, doubts=all_doubts)
        return dataclasses.replace(self, findings=findings)


def judge(
    records: Sequence[Record], research: Research, correction: Correction = holm_correction
) -> list[Judgement]:
    """Test each record, allow for the others and for the earlier tries, and log the new ones."""
    # The last digits of a lead must not depend on the number of cores.
    with one_thread():
        findings = [examine(record) for record in records]
    tests = [found.test for found in findings]
    p_values = correction(tests)
    tries = (
        Try.of(record.name, record.options, [test.portfolio, test.ranking], test.p_value)
        for record, test in zip(records, tests, strict=True)
    )
    judged = {index for index, pair in enumerate(p_values) if not np.isnan(pair.corrected)}
    counts = research.count(tries, judged)
    judgements = []
    for index, found in enumerate(findings):
        count = counts[index] if counts else None
        judgement = Judgement(found, p_values[index], len(records), count)
        judgements.append(judgement.doubting(research.doubts))
    return judgements


def examine(record: Record) -> Findings:
    """Set one record against its rival, period by period."""
    universe = record.universe
    comparison = universe.comparison
    rival = rival_of(record.equity, record.exposure, universe)
    rival_returns = comparison.returns(rival.equity)
    timing_gains = rival_returns - comparison.universe
    findings = Findings(
        test=SkillTest(Lead.untested(comparison), Lead.untested(comparison)),
        rival=rival.name,
        costs=record.figures.get("costs", np.nan),
        timing=float(timing_gains.mean() * comparison.periods_per_year),
        ranking=_ranking_report(record),
        no_verdict=_why_no_verdict(record),
    )
    if findings.no_verdict:
        return findings

    over_rival = comparison.returns(record.equity) - rival_returns
    if record.picking is None:
        test = SkillTest(Lead.of(over_rival, comparison), Lead.untested(comparison))
    else:
        stocks = universe.holding_periods
        scores = record.picking.scores
        test = SkillTest.of(over_rival, scores, stocks.returns, stocks.risks, comparison)
    return with_doubts(dataclasses.replace(findings, test=test), record, over_rival)


def _why_no_verdict(record: Record) -> str:
    """Empty if there is picking to judge."""
    is_bankrupt = record.equity <= 0
    if is_bankrupt.any():
        return f"the account lost all its equity on {is_bankrupt.idxmax():%Y-%m-%d}"
    if isinstance(record.exposure, Targets) and record.exposure.no_picking:
        return record.exposure.no_picking
    if record.equity.min() == record.equity.max():
        return "the account's value never changed"
    if record.exposure is not None and len(record.market.stocks) == 1:
        return "its universe is a single stock, so there is nothing to compare its picks with"
    return ""


def _ranking_report(record: Record) -> RankingReport | None:
    if record.picking is None:
        return None
    universe, scores = record.universe, record.picking.scores
    has_ranking = ~np.isnan(scores).all(axis=1)
    return ranking_report(
        scores,
        universe.holding_periods.closes,
        pd.DatetimeIndex(universe.period.decision_days),
        universe.comparison.periods_per_year,
        int(universe.is_eligible[has_ranking].sum()),
    )
