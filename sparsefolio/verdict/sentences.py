"""The verdict in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sparsefolio.numerics.inference import holm
from sparsefolio.verdict.chance import Chance

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class Verdict:
    """Skill needs both the rank and the steadiness to pass, after Holm's correction."""

    corrected_p_value: float
    beats_chance: bool
    sentence: str


@dataclass(frozen=True)
class Standing:
    """The selectors' compound annual returns, and the benchmark's."""

    cagrs: Mapping[str, float]
    benchmark: str
    benchmark_cagr: float


def verdicts(chances: Mapping[str, Chance], standing: Standing) -> dict[str, Verdict]:
    ranks = holm(np.array([chance.p_value for chance in chances.values()]))
    # Both tests must reject, so the larger p-value is that of the pair.
    pairs = [max(c.p_value, np.nan_to_num(c.steadiness_p_value, nan=1.0)) for c in chances.values()]
    answers = {}
    for name, corrected, both in zip(chances, ranks, holm(np.array(pairs)), strict=True):
        record = (
            f"{name} returned {standing.cagrs[name]:.1%} a year against "
            f"{standing.benchmark_cagr:.1%} for {standing.benchmark}"
        )
        finding = _finding(chances[name], corrected, both, len(chances))
        answers[name] = Verdict(
            float(corrected), bool(both <= SIGNIFICANCE), f"{record}; {finding}."
        )
    return answers


def headline(answers: Mapping[str, Verdict], standing: Standing) -> str:
    """One sentence for the whole run."""
    if not answers:
        return "No verdict: chance portfolios were turned off, so these returns may be luck."
    if len(answers) == 1:
        return next(iter(answers.values())).sentence
    total = len(answers)
    skilled = [name for name, verdict in answers.items() if verdict.beats_chance]
    if skilled:
        return (
            f"Of the {total} selectors, {' and '.join(skilled)} did better than random picks by "
            "more than luck explains: evidence of skill in this data, not a promise."
        )
    leaders = sum(standing.cagrs[name] > standing.benchmark_cagr for name in answers)
    count = "none" if not leaders else "each" if leaders == total else str(leaders)
    return (
        f"No evidence of skill: {count} of the {total} selectors beat {standing.benchmark}, "
        f"{'but' if leaders else 'and'} none did better than random picks by more than luck "
        "explains."
    )


def _finding(chance: Chance, corrected: float, both: float, tried: int) -> str:
    matched = (
        f"{chance.rank - 1:,} of {chance.portfolios:,} random portfolios did as well or better"
    )
    if both <= SIGNIFICANCE:
        return f"only {matched}, which is evidence of skill in this data, not a promise"
    if chance.p_value > SIGNIFICANCE:
        return f"{matched}, so there is no evidence of skill"
    if corrected > SIGNIFICANCE:
        return f"only {matched}, but luck can do that when {tried} selectors are tried"
    return f"only {matched}, but its lead is too brief or uneven to be evidence of skill"
