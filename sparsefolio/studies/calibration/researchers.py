"""Researchers without skill, who try idea after idea and stop at the first pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats
from sparsefolio.verdict.lead import SIGNIFICANCE
from sparsefolio.verdict.skill import SkillTest
from sparsefolio.verdict.tries import Count, Try

IDEAS = 30
# Two tweaks' scores then have a correlation of 0.9.
_TWEAK = 1 / 3
_COLUMNS = ["selector", "has_skill", "periods", "passed", "lead", "passed_without_log"]


@dataclass
class Batch:
    """Some replications' single runs, and the tries that as many researchers choose from."""

    periods: int
    replications: int
    rows: list[tuple[object, ...]] = field(default_factory=list)
    ideas: list[Try] = field(default_factory=list)
    tweaks: list[Try] = field(default_factory=list)

    def add(self, name: str, tests: Sequence[SkillTest], *, has_skill: bool) -> None:
        for test in tests:
            passed, lead = test.p_value <= SIGNIFICANCE, test.portfolio.estimate
            self.rows.append((name, has_skill, self.periods, passed, lead, np.nan))

    def add_research(self, ideas: Sequence[SkillTest], tweaked: Sequence[SkillTest]) -> None:
        self.ideas, self.tweaks = (
            [Try.of("", {}, [test.portfolio, test.ranking], test.p_value) for test in tests]
            for tests in (ideas, tweaked)
        )


def tweaks(scores: Floats, noises: Floats) -> Floats:
    return scores + _TWEAK * noises


def table_of(batches: Sequence[Batch], seed: int) -> pd.DataFrame:
    """The share that `passed`, and the mean `lead` a year, by case and length.

    A researcher has passed if any try did, and also has `passed_without_log`. Testing an idea is
    the slow part, so researchers draw theirs from one pool.
    """
    rng, rows = np.random.default_rng(seed), [row for batch in batches for row in batch.rows]
    for periods in dict.fromkeys(batch.periods for batch in batches):
        alike = [batch for batch in batches if batch.periods == periods]
        pool = [one for batch in alike for one in batch.ideas]
        for batch in alike:
            for name, source in (("random ideas", pool), ("tweaks of one idea", batch.tweaks)):
                for _ in range(batch.replications):
                    tries = [source[at] for at in rng.choice(len(source), IDEAS, replace=False)]
                    logged, unlogged = _ever_passes(tries)
                    rows.append((f"{IDEAS} {name}", False, periods, logged, np.nan, unlogged))
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[3:], float))
    return table.groupby(_COLUMNS[:3], sort=False, as_index=False).mean()


def _ever_passes(tries: Sequence[Try]) -> tuple[bool, bool]:
    """With a research log, and without one."""
    hits = [one.hits for one in tries]
    searches = [
        Count.of(hits[:at], [one.hits]).search(one.p_value, one.p_value, True)
        for at, one in enumerate(tries)
        if one.p_value <= SIGNIFICANCE
    ]
    return any(search.passed for search in searches), bool(searches)
