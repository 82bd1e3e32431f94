"""Faults that look like skill to a test of returns. A grave doubt withholds the pass."""

from dataclasses import dataclass, replace

import numpy as np

from sparsefolio.market.market import Market
from sparsefolio.notices import Notice, grave
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.verdict import survivorship
from sparsefolio.verdict.bare_values import bare_value_doubts
from sparsefolio.verdict.holding_periods import by_period, decision_rows, holding_returns
from sparsefolio.verdict.lead import SIGNIFICANCE, Lead
from sparsefolio.verdict.leaks import leak_doubts
from sparsefolio.verdict.record import Picking, Record
from sparsefolio.verdict.skill import Findings, SkillTest
from sparsefolio.verdict.universe import Universe

_LATE_START_SESSIONS = 5
# A pass whose t keeps this share of its size has not gone, even if it slips under the bar.
_INTACT = 0.8
# A sweep's test is one-sided, so it can pass a cell with this p-value.
_WORTH_RETESTING = 2 * SIGNIFICANCE

_SURVIVORS = grave(
    "the data lacks failed companies, and its lead goes once low prices and low value traded are "
    "allowed for",
    "survivorship",
)
_SHORT_LIVED = Notice(
    f"over half of its evidence goes when returns start {_LATE_START_SESSIONS} sessions later, as "
    "with stale or wrong prices, or a very short-lived signal",
    "prices",
)


def with_doubts(findings: Findings, record: Record, over_rival: Floats) -> Findings:
    """Add every doubt that the record allows us to check.

    `over_rival` is the account's return less its rival's, in each period.
    """
    test = findings.test
    doubts = [*record.doubts, *_doubts_about_the_benchmark(record.market)]
    if record.exposure is None:
        doubts += bare_value_doubts(record, test.portfolio, over_rival)
    if picking := record.picking:
        per_year = record.universe.comparison.periods_per_year
        about_all, about_picks = leak_doubts(
            record.market, picking.policy, picking.decisions, findings.ranking, per_year
        )
        if about_picks and test.ranking.p_value <= SIGNIFICANCE:
            # The ranking passes without the picks, so doubts about those no longer withhold it.
            test = replace(test, ranking_only=True)
            about_picks = [Notice(doubt, doubt.kind) for doubt in about_picks]
        doubts += [*about_all, *about_picks]
        if test.p_value <= _WORTH_RETESTING:
            doubts += _Retests.of(test, over_rival, picking, record.universe).doubts()
    if not test.p_value <= _WORTH_RETESTING:
        # What we could not check can only turn a pass into none, so here it would be noise.
        doubts = [doubt for doubt in doubts if doubt.kind != "unchecked"]
    return replace(findings, test=test, doubts=doubts)


def _doubts_about_the_benchmark(market: Market) -> list[Notice]:
    if market.has_stocks or not market.benchmark_lacks_dividends:
        return []
    text = (
        f"{market.benchmark.name} lacks dividends, which would count as a lead (give a fund's "
        "adjusted prices instead)"
    )
    return [grave(text, "benchmark")]


@dataclass(frozen=True, eq=False)
class _Retests:
    """A test that passed, made again without one possible cause of the pass.

    The tables are periods × the Market's symbols.
    """

    test: SkillTest
    over_rival: Floats
    universe: Universe
    scores: Floats
    weights: Floats
    could_be_bought: Bools

    @classmethod
    def of(
        cls, test: SkillTest, over_rival: Floats, picking: Picking, universe: Universe
    ) -> "_Retests":
        stock_weights = [decision.stock_weights for decision in picking.decisions]
        weights = np.nan_to_num(by_period(universe.market, stock_weights))
        could_be_bought = universe.is_eligible & ~np.isnan(universe.holding_periods.returns)
        return cls(test, over_rival, universe, picking.scores, weights, could_be_bought)

    def doubts(self) -> list[Notice]:
        universe = self.universe
        doubts = []
        if self._fades_when_started_late():
            doubts.append(_SHORT_LIVED)
        lacks_failures = survivorship.lacks_failures(universe.market, universe.period.rows)
        if lacks_failures and self._is_explained_by_cheapness():
            doubts.append(_SURVIVORS)
        return doubts

    def _fades_when_started_late(self) -> bool:
        """Whether each passing series loses over half its t when returns start later."""
        universe = self.universe
        late_returns = holding_returns(universe.prices, universe.period, _LATE_START_SESSIONS)
        first_days = cross_sections.centred(universe.holding_periods.returns, self.could_be_bought)
        first_days -= cross_sections.centred(late_returns, self.could_be_bought)
        passing = max(SIGNIFICANCE, self.test.p_value)
        pairs = self._retest_without(first_days, late_returns, [])
        return all(after.t < before.t / 2 for before, after in pairs if before.p_value <= passing)

    def _is_explained_by_cheapness(self) -> bool:
        """Whether the pass is what stocks as cheap and as little traded as the picks earned."""
        market, returns = self.universe.market, self.universe.holding_periods.returns
        rows = decision_rows(market, self.universe.period)
        is_picked = self.weights > 0
        controls = survivorship.cheapness_controls(market, rows, self.could_be_bought, is_picked)
        explained = cross_sections.centred(returns, self.could_be_bought)
        explained -= cross_sections.residuals(returns, controls, self.could_be_bought)
        pairs = self._retest_without(explained, returns, controls)
        return not any(_still_passes(before, after) for before, after in pairs)

    def _retest_without(
        self, removed: Floats, stock_returns: Floats, controls: list[Floats]
    ) -> list[tuple[Lead, Lead]]:
        """Each series before and after the part `removed` of each stock's return is taken away."""
        before = self.test
        over_rival = self.over_rival - (self.weights * removed).sum(axis=1)
        risks = [*self.universe.holding_periods.risks, *controls]
        comparison = self.universe.comparison
        after = SkillTest.of(over_rival, self.scores, stock_returns, risks, comparison)
        if before.ranking_only:
            return [(before.ranking, after.ranking)]
        return [(before.portfolio, after.portfolio), (before.ranking, after.ranking)]


def _still_passes(before: Lead, after: Lead) -> bool:
    remains = after.p_value <= SIGNIFICANCE or after.t > _INTACT * before.t
    return before.p_value <= _WORTH_RETESTING and remains
