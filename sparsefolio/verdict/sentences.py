"""The verdict in plain words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sparsefolio.numerics.formats import signed
from sparsefolio.numerics.inference import holm
from sparsefolio.verdict.chance import Chance
from sparsefolio.verdict.lead import FEWEST_PERIODS, SIGNIFICANCE
from sparsefolio.verdict.skill import Skill

NO_VERDICT = "No verdict: chance portfolios were turned off, so these returns may be luck."
_TOO_SHORT = (
    f"the run is too short to tell skill from luck, which takes a year and {FEWEST_PERIODS} "
    "rebalances at the least"
)


@dataclass(frozen=True)
class Verdict:
    """`corrected_p_value` is that of the rank among chance portfolios; `Skill` decides."""

    corrected_p_value: float
    beats_chance: bool
    sentence: str


def verdicts(
    skills: Mapping[str, Skill], chances: Mapping[str, Chance], records: Mapping[str, str]
) -> dict[str, Verdict]:
    """`records` says what each selector returned, as the start of a sentence."""
    ranks = holm(np.array([chances[name].p_value for name in skills]))
    return {
        name: Verdict(float(rank), skill.passed, f"{records[name]}. {finding(skill, len(skills))}")
        for (name, skill), rank in zip(skills.items(), ranks, strict=True)
    }


def finding(skill: Skill, tried: int = 1) -> str:
    """The conclusion, the lead with its parts, what could have been missed, and the doubts."""
    if math.isnan(skill.p_value):
        return f"No evidence of skill: {_TOO_SHORT}.{_doubts(skill)}"
    p = _p(skill) + (f", corrected for {tried} selectors" if tried > 1 else "")
    conclusion = f"No evidence of skill ({p})."
    if skill.is_withheld:
        conclusion = f"The test passed ({p}), but the verdict is withheld."
    elif skill.passed:
        conclusion = f"That is evidence of skill in this data, not a promise ({p})."
        conclusion += "" if skill.low > 0 else " It rests on the ranking, not on this portfolio."
    parts = (
        f"Of a raw lead of {signed(skill.raw_lead)}, market exposure explains "
        f"{signed(skill.market)}, other factors {signed(skill.other_factors)}, and costs took "
        f"{skill.costs:.1%}."
    )
    return (
        f"Its {_lead(skill)}. {conclusion}{_doubts(skill)} {parts} {_missed(skill.detectable_lead)}"
    )


def headline(skills: Mapping[str, Skill], answers: Mapping[str, Verdict]) -> str:
    """The verdict on a whole run."""
    if len(skills) < 2:
        return next((answer.sentence for answer in answers.values()), NO_VERDICT)
    if all(math.isnan(skill.p_value) for skill in skills.values()):
        return f"No evidence of skill: {_TOO_SHORT}."
    total = len(skills)
    passed = [name for name, skill in skills.items() if skill.passed]
    shown = [name for name, skill in skills.items() if skill.p_value <= SIGNIFICANCE]
    opening = (
        f"Of the {total} selectors, {' and '.join(passed)} did better than random picks by more "
        "than luck explains: evidence of skill in this data, not a promise."
        if passed
        else f"No evidence of skill that can be trusted among the {total} selectors."
        if shown
        else f"No evidence of skill: none of the {total} selectors did better than random picks "
        "by more than luck explains."
    )
    details = [
        f"For {name}, {'the pass is withheld; its' if skills[name].is_withheld else 'the'} "
        f"{_lead(skills[name])}.{_doubts(skills[name])}"
        for name in shown
    ]
    if not shown:
        name = max(skills, key=lambda name: skills[name].lead)
        details = [f"The highest lead over all stocks was that of {name}, {_size(skills[name])}."]
    smallest = [skill.detectable_lead for skill in skills.values()]
    return " ".join([opening, *details, _missed(*smallest)])


def _lead(skill: Skill) -> str:
    return f"lead over all stocks was {_size(skill)}"


def _size(skill: Skill) -> str:
    return (
        f"{signed(skill.lead)} a year after costs and exposures "
        f"(95% interval {signed(skill.low)} to {signed(skill.high)})"
    )


def _missed(*smallest: float) -> str:
    span = " to ".join(dict.fromkeys(f"{lead:.1%}" for lead in (min(smallest), max(smallest))))
    return f"The smallest lead that this run could reliably detect is {span} a year."


def _doubts(skill: Skill) -> str:
    return f" Doubt{'s' * (len(skill.doubts) > 1)}: {'; '.join(skill.doubts)}." * bool(skill.doubts)


def _p(skill: Skill) -> str:
    return "p < 0.001" if skill.p_value < 0.001 else f"p = {skill.p_value:.3f}"
