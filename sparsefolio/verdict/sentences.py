"""The verdict in plain words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sparsefolio.numerics.formats import signed
from sparsefolio.numerics.inference import holm
from sparsefolio.verdict.chance import Chance
from sparsefolio.verdict.lead import FEWEST_PERIODS, SIGNIFICANCE
from sparsefolio.verdict.skill import CASH, Skill
from sparsefolio.verdict.tries import Search

_TOO_SHORT = (
    f"No evidence of skill: the run is too short to tell skill from luck, which takes a year and "
    f"{FEWEST_PERIODS} rebalances at the least."
)
_SMALLEST_SHOWN = 5e-4


@dataclass(frozen=True)
class Verdict:
    """`corrected_p_value` is that of the rank among chance portfolios; it does not decide."""

    corrected_p_value: float
    beats_chance: bool
    sentence: str


def verdicts(
    skills: Mapping[str, Skill],
    searches: Mapping[str, Search],
    chances: Mapping[str, Chance],
    records: Mapping[str, str],
) -> dict[str, Verdict]:
    """`records` says what each selector returned, as the start of a sentence."""
    ranks = holm(np.array([chances[name].p_value if chances else np.nan for name in skills]))
    return {
        name: Verdict(
            float(rank),
            skill.passed,
            f"{records[name]}. {finding(skill, searches.get(name), len(skills))}",
        )
        for (name, skill), rank in zip(skills.items(), ranks, strict=True)
    }


def finding(skill: Skill, search: Search | None = None, tried: int = 1) -> str:
    """The conclusion, the lead with its parts, what could have been missed, and the doubts."""
    timing = ""
    if abs(skill.timing) >= _SMALLEST_SHOWN and skill.rival != CASH:
        timing = (
            f"Not being fully long in stocks added {signed(skill.timing)} a year, which is no "
            "part of the lead and is not tested."
        )
    if skill.no_verdict:
        return joined(f"No verdict is possible: {skill.no_verdict}.", timing)
    if math.isnan(skill.p_value):
        return joined(_TOO_SHORT, _doubts(skill))
    costs = "" if math.isnan(skill.costs) else f", and costs took {skill.costs:.1%}"
    parts = (
        f"Of a raw lead of {signed(skill.raw_lead)}, market exposure explains "
        f"{signed(skill.market)}, other factors {signed(skill.other_factors)}{costs}."
    )
    conclusion = _conclusion(skill, search, tried)
    return joined(f"Its {_lead(skill)}.", conclusion, parts, timing, _missed(skill.detectable_lead))


def headline(
    skills: Mapping[str, Skill], searches: Mapping[str, Search], answers: Mapping[str, Verdict]
) -> str:
    """The verdict on a whole run."""
    total = len(skills)
    if total == 1:
        return next(iter(answers.values())).sentence
    untested = [
        f"No verdict is possible for {name}: {skill.no_verdict}."
        for name, skill in skills.items()
        if skill.no_verdict
    ]
    tested = {name: skill for name, skill in skills.items() if not math.isnan(skill.p_value)}
    if not tested:
        return joined(_TOO_SHORT if len(untested) < total else "", *untested)
    shown = [name for name, skill in tested.items() if skill.p_value <= SIGNIFICANCE]
    details = [
        f"For {name}, the {_lead(skills[name])}. "
        + _conclusion(skills[name], searches.get(name), total)
        for name in shown
    ]
    if passed := [name for name in shown if searches.get(name, skills[name]).passed]:
        names = [
            f"{name} (in its ranking only: the portfolio loses after costs)"
            if skills[name].high < 0
            else name
            for name in passed
        ]
        opening = f"Of the {total} selectors, {' and '.join(names)} showed evidence of skill."
    elif shown:
        opening = f"No evidence of skill that can be trusted among the {total} selectors."
    else:
        opening = f"No evidence of skill in any of the {total} selectors."
        name = max(tested, key=lambda name: skills[name].lead)
        highest = skills[name]
        latest = max(searches.values(), key=lambda search: search.tries, default=None)
        details = [
            f"The highest lead over {highest.rival} was that of {name}, {_size(highest)}.",
            _count(latest, total),
        ]
    smallest = [skill.detectable_lead for skill in tested.values()]
    return joined(opening, *details, *untested, _missed(*smallest))


def conclusion_of(
    p_value: float, passed: bool, search: Search | None, tried: int, allowing: str = ""
) -> str:
    """What the test found, after the doubts and the log. `tried` is the tries of this run."""
    p = ("(p < 0.001" if p_value < 0.001 else f"(p = {p_value:.3f}") + f"{allowing})"
    if p_value > SIGNIFICANCE:
        return joined(f"No evidence of skill {p}.", _count(search, tried))
    if not passed:
        return joined(f"The test passed {p}, but the verdict is withheld.", _count(search, tried))
    if search and not search.passed:
        denial = _count(search, tried, "But it", ", and among so many it is not")
        return f"By itself this would be evidence of skill {p}. {denial}"
    holds = ", and the evidence holds among so many" if search and search.tries > 1 else ""
    evidence = f"That is evidence of skill in this data, not a promise {p}."
    return joined(evidence, _count(search, tried, ending=holds))


def expectation(expected_lead: float) -> str:
    return f"The lead to expect from here on is {signed(expected_lead)} a year."


def joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _conclusion(skill: Skill, search: Search | None, tried: int) -> str:
    allowing = f", corrected for {tried} selectors" if tried > 1 else ""
    parts = [conclusion_of(skill.p_value, skill.passed, search, tried, allowing)]
    passed = (search or skill).passed
    if passed and skill.high < 0:
        parts.append("The pass rests on the ranking alone: this portfolio loses after costs.")
    elif skill.high < 0:
        parts.append(f"Against {skill.rival}, this portfolio loses after costs.")
    elif passed and skill.low <= 0:
        parts.append("The pass rests on the ranking, not on this portfolio.")
    return joined(*parts, expectation(skill.expected_lead) if passed else "", _doubts(skill))


def _count(search: Search | None, tried: int, subject: str = "", ending: str = "") -> str:
    if search is None:
        return ""
    count, worth = search.tries, round(search.effective_tries)
    if tried > 1 and count > 1:
        text, sealed = f"{subject or 'This run'} brings you to {count:,} tries", " that saw"
    else:
        suffix = {1: "st", 2: "nd", 3: "rd"}.get(0 if 10 < count % 100 < 14 else count % 10, "th")
        text, sealed = f"{subject or 'It'} is your {count:,}{suffix} try", " to see"
    if search.on_sealed_years:
        text += f"{sealed} the sealed years"
    if count > 1:
        text += f", worth about {worth:,} independent {'one' if worth == 1 else 'ones'}"
    repeat = "That count is from when you first ran it." if search.later_tries else ""
    return joined(f"{text}{ending}.", repeat)


def _lead(skill: Skill) -> str:
    return f"lead over {skill.rival} was {_size(skill)}"


def _size(skill: Skill) -> str:
    return (
        f"{signed(skill.lead)} a year after costs and exposures "
        f"(95% interval {signed(skill.low)} to {signed(skill.high)})"
    )


def _missed(*smallest: float) -> str:
    span = " to ".join(dict.fromkeys(f"{lead:.1%}" for lead in (min(smallest), max(smallest))))
    return f"The smallest lead that this run could reliably detect is {span} a year."


def _doubts(skill: Skill) -> str:
    if not skill.doubts:
        return ""
    return f"{'Doubts' if len(skill.doubts) > 1 else 'Doubt'}: {'; '.join(skill.doubts)}."
