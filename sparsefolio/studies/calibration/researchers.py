"""Researchers who try idea after idea and stop at the first pass, with and without the log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats
from sparsefolio.verdict.counting import Counter
from sparsefolio.verdict.lead import SIGNIFICANCE, Lead
from sparsefolio.verdict.skill import SkillTest
from sparsefolio.verdict.tries import Try

IDEAS = 30
_BLEND_SIZES = (5, 15, 30)
# Two tweaks' scores then have a correlation of 0.9.
_TWEAK = 1 / 3
_TRUE_T = 3
_TRIES_BETWEEN = 12

Tester = Callable[[Floats], list[SkillTest]]
"""From scores, as accounts × periods × stocks, to each account's test."""


class Row(NamedTuple):
    """One replication of one case. Only researchers and records have one of the last two."""

    selector: str
    has_skill: bool
    periods: int
    passed: float
    lead: float = np.nan
    passed_without_log: float = np.nan
    passed_without_doubts: float = np.nan


@dataclass
class Batch:
    """Some replications' outcomes, and the tries that as many researchers choose from."""

    periods: int
    replications: int
    rows: list[Row] = field(default_factory=list)
    ideas: list[Try] = field(default_factory=list)
    tweaks: list[Try] = field(default_factory=list)

    def add(self, name: str, tests: Sequence[SkillTest], *, has_skill: bool) -> None:
        for test in tests:
            passed = test.p_value <= SIGNIFICANCE
            self.rows.append(Row(name, has_skill, self.periods, passed, test.portfolio.estimate))

    def add_research(
        self, tester: Tester, shape: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[Floats, list[SkillTest]]:
        """Try ideas that are pure noise, as periods × stocks. Gives them, with their tests."""
        scores = rng.standard_normal((IDEAS, *shape))
        tests = tester(scores)
        self.ideas = [_as_try(test) for test in tests]
        tweaked = rng.standard_normal(shape) + _TWEAK * scores
        self.tweaks = [_as_try(test) for test in tester(tweaked)]
        self._add_blends(tester, scores, tests, rng)
        self._add_reruns(tests, rng)
        return scores, tests

    def _add_blends(
        self, tester: Tester, scores: Floats, tests: list[SkillTest], rng: np.random.Generator
    ) -> None:
        """Each researcher tries some ideas, and then their sum, each with the sign that paid."""
        signs = np.sign([np.nan_to_num(test.ranking.t, nan=test.portfolio.t) for test in tests])
        for size in _BLEND_SIZES:
            # There is only one blend of all the ideas.
            researchers = self.replications if size < IDEAS else 1
            choices = [rng.choice(IDEAS, size, replace=False) for _ in range(researchers)]
            blends = np.array(
                [np.tensordot(signs[chosen], scores[chosen], 1) for chosen in choices]
            )
            for chosen, test in zip(choices, tester(blends), strict=True):
                tries = [*(self.ideas[number] for number in chosen), _as_try(test)]
                self.rows.append(researcher(f"{size} ideas, then their blend", self.periods, tries))

    def _add_reruns(self, tests: list[SkillTest], rng: np.random.Generator) -> None:
        """A true idea is tried first, and again with one more period after twelve others."""
        usual_lead = np.mean([test.portfolio.fit.intercept for test in tests])
        for number, test in enumerate(tests[: self.replications]):
            fit, comparison = test.portfolio.fit, test.portfolio.comparison
            returns = fit.residuals + fit.intercept - usual_lead + _TRUE_T * fit.error
            earlier = replace(
                comparison,
                universe=comparison.universe[:-1],
                factors=comparison.factors[:-1],
                days=comparison.days[:-1],
            )
            first, again = Lead.of(returns[:-1], earlier), Lead.of(returns, comparison)
            others = rng.choice(np.delete(np.arange(IDEAS), number), _TRIES_BETWEEN, replace=False)
            tries = [
                Try.of("", {}, [first], first.p_value),
                *(self.ideas[other] for other in others),
                Try.of("", {}, [again], again.p_value),
            ]
            name = f"a true t of {_TRUE_T}, rerun after {_TRIES_BETWEEN} other ideas"
            passed, alone = _passes_with_the_log(tries)[-1], again.p_value <= SIGNIFICANCE
            self.rows.append(Row(name, True, self.periods, passed, passed_without_log=alone))


def researcher(name: str, periods: int, tries: Sequence[Try]) -> Row:
    """A researcher without skill has passed if any of the tries did."""
    without_log = any(attempt.p_value <= SIGNIFICANCE for attempt in tries)
    with_log = without_log and any(_passes_with_the_log(tries))
    return Row(name, False, periods, with_log, passed_without_log=without_log)


def table_of(batches: Sequence[Batch], seed: int) -> pd.DataFrame:
    """The means of the rows, by case and length.

    Testing an idea is the slow part, so researchers draw theirs from one pool.
    """
    rng = np.random.default_rng(seed)
    rows = [row for batch in batches for row in batch.rows]
    for batch in (batch for batch in batches if batch.ideas):
        pool = [idea for other in batches if other.periods == batch.periods for idea in other.ideas]
        for name, source in (("random ideas", pool), ("tweaks of one idea", batch.tweaks)):
            for _ in range(batch.replications):
                tries = [source[index] for index in rng.choice(len(source), IDEAS, replace=False)]
                rows.append(researcher(f"{IDEAS} {name}", batch.periods, tries))
    cases, figures = list(Row._fields[:3]), Row._fields[3:]
    table = pd.DataFrame(rows).astype(dict.fromkeys(figures, float))
    return table.groupby(cases, sort=False, as_index=False).mean()


def _as_try(test: SkillTest) -> Try:
    return Try.of("", {}, [test.portfolio, test.ranking], test.p_value)


def _passes_with_the_log(tries: Sequence[Try]) -> list[bool]:
    """Each try's verdict, where each is a run of its own in one log."""
    counter = Counter([], next_number=1)
    passes = []
    for number, attempt in enumerate(tries):
        (entry,) = counter.add([attempt], run=str(number))
        could_pass = attempt.p_value * entry.multiplier <= SIGNIFICANCE
        count = counter.count_with_blend(entry, attempt) if could_pass else counter.count(entry)
        passes.append(count.p_value(attempt.p_value, attempt.p_value) <= SIGNIFICANCE)
    return passes
