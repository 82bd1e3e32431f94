"""The verdict in plain words."""

import math
from collections.abc import Mapping, Sequence

from sparsefolio.numerics.formats import signed
from sparsefolio.verdict.counting import Search
from sparsefolio.verdict.judging import Judgement
from sparsefolio.verdict.lead import FEWEST_PERIODS, SIGNIFICANCE
from sparsefolio.verdict.rival import CASH
from sparsefolio.verdict.skill import Skill

_TOO_SHORT = (
    f"No evidence of skill: the run is too short to tell skill from luck, which takes a year and "
    f"{FEWEST_PERIODS} rebalances at the least."
)
_SMALLEST_TIMING_SHOWN = 5e-4
_NOTABLY_HIGHER = 1.1


def finding(judgement: Judgement, tries_called: str = "selectors") -> str:
    """The verdict on one record: its lead, the conclusion, the doubts and what could be missed.

    `tries_called` is the word for the records that were judged together with it.
    """
    skill = judgement.skill
    if skill.no_verdict:
        return joined(f"No verdict is possible: {skill.no_verdict}.", _timing(skill))
    if math.isnan(skill.p_value):
        return joined(_TOO_SHORT, _doubts(skill))
    return joined(
        f"Its lead over {skill.rival} was {_lead_with_interval(skill)}.",
        _conclusion(judgement, tries_called),
        _parts_of_the_lead(skill),
        _factors(skill),
        _timing(skill),
        _detectable([judgement]),
    )


def headline(judgements: Mapping[str, Judgement]) -> str:
    """The verdict on a run of several selectors, which are given by name."""
    skills = {name: judgement.skill for name, judgement in judgements.items()}
    without_verdict = [
        f"No verdict is possible for {name}: {skill.no_verdict}."
        for name, skill in skills.items()
        if skill.no_verdict
    ]
    tested = {name: skill for name, skill in skills.items() if not math.isnan(skill.p_value)}
    if len(without_verdict) == len(skills):
        return joined(*without_verdict)
    if not tested:
        return joined(_TOO_SHORT, *without_verdict)
    significant = [name for name, skill in tested.items() if skill.p_value <= SIGNIFICANCE]
    if significant:
        summary = _about_the_significant(judgements, significant)
    else:
        summary = _about_the_highest_lead(judgements, tested)
    factors = _factors(next(iter(tested.values())))
    detectable = _detectable([judgements[name] for name in tested])
    return joined(summary, *without_verdict, factors, detectable)


def joined(*sentences: str) -> str:
    """The sentences as a paragraph, without the empty ones."""
    return " ".join(filter(None, sentences))


def _about_the_significant(judgements: Mapping[str, Judgement], names: list[str]) -> str:
    passers = []
    details = []
    for name in names:
        judgement = judgements[name]
        skill = judgement.skill
        if _has_passed(judgement) and skill.high < 0:
            passers.append(f"{name} (in its ranking only: the portfolio loses after costs)")
        elif _has_passed(judgement):
            passers.append(name)
        details.append(f"For {name}, the lead over {skill.rival} was {_lead_with_interval(skill)}.")
        details.append(_conclusion(judgement, "selectors"))
    total = len(judgements)
    if passers:
        opening = f"Of the {total} selectors, {' and '.join(passers)} showed evidence of skill."
    else:
        opening = f"No evidence of skill that can be trusted among the {total} selectors."
    return joined(opening, *details)


def _about_the_highest_lead(
    judgements: Mapping[str, Judgement], tested: Mapping[str, Skill]
) -> str:
    name = max(tested, key=lambda name: tested[name].lead)
    highest = tested[name]
    searches = [judgement.search for judgement in judgements.values() if judgement.search]
    latest = max(searches, key=lambda search: search.tries, default=None)
    return joined(
        f"No evidence of skill in any of the {len(judgements)} selectors.",
        f"The highest lead over {highest.rival} was that of {name}, "
        f"{_lead_with_interval(highest)}.",
        _tries(latest, len(judgements)),
    )


def _has_passed(judgement: Judgement) -> bool:
    """After the doubts, and after the log if there is one."""
    return (judgement.search or judgement.skill).passed


def _conclusion(judgement: Judgement, tries_called: str) -> str:
    skill, has_passed = judgement.skill, _has_passed(judgement)
    sentences = [_evidence(judgement, tries_called), _relatives(judgement.search), _series(skill)]
    if has_passed and skill.high < 0:
        sentences.append("The pass rests on the ranking alone: this portfolio loses after costs.")
    elif skill.high < 0:
        sentences.append(f"Against {skill.rival}, this portfolio loses after costs.")
    elif has_passed and skill.low <= 0 and skill.series == "ranking":
        sentences.append("The pass rests on the ranking, not on this portfolio.")
    if has_passed:
        expected = signed(skill.expected_lead)
        sentences.append(f"The lead to expect from here on is {expected} a year.")
    if not skill.is_withheld:
        sentences.append(_doubts(skill))
    return joined(*sentences)


def _evidence(judgement: Judgement, tries_called: str) -> str:
    """What the test found, after the doubts and the log."""
    skill, search, tried = judgement.skill, judgement.search, judgement.tried
    p_value = "p < 0.001" if skill.p_value < 0.001 else f"p = {skill.p_value:.3f}"
    if tried > 1:
        p_value += f", corrected for {tried} {tries_called}"
    if skill.p_value > SIGNIFICANCE:
        return joined(f"No evidence of skill ({p_value}).", _tries(search, tried))
    if not skill.passed:
        withheld = f"The test passed ({p_value}), but the verdict is withheld."
        return joined(withheld, _doubts(skill), _tries(search, tried))
    if search and not search.passed:
        denial = _tries(search, tried, subject="But it", ending=", and among so many it is not")
        return f"By itself this would be evidence of skill ({p_value}). {denial}"
    ending = ", and the evidence holds among so many" if search and search.tries > 1 else ""
    evidence = f"That is evidence of skill in this data, not a promise ({p_value})."
    return joined(evidence, _tries(search, tried, ending=ending))


def _tries(search: Search | None, tried: int, subject: str = "", ending: str = "") -> str:
    """How many tries the log holds. `tried` is how many of them this run made."""
    if search is None:
        return ""
    if tried > 1 and search.tries > 1:
        text = f"{subject or 'This run'} brings you to {search.tries:,} tries"
        if search.on_sealed_years:
            text += " that saw the sealed years"
    else:
        text = f"{subject or 'It'} is your {_ordinal(search.tries)} try"
        if search.on_sealed_years:
            text += " to see the sealed years"
    if search.tries > 1:
        worth = round(search.effective_tries)
        text += f", worth about {worth:,} independent {'one' if worth == 1 else 'ones'}"
    text += f"{ending}."
    if search.later_tries:
        text += " That count is from when you first ran it."
    return text


def _relatives(search: Search | None) -> str:
    """How the try relates to earlier ones, where that changes what it pays for."""
    if search and search.blend_of == 1:
        return "It mirrors an earlier try, and so counts as a blend of earlier tries."
    if search and search.blend_of:
        return (
            f"It is a blend of earlier tries, as {search.blend_of} of them explain its returns, so "
            "it pays for every blend that you could have made."
        )
    if search and search.variation_of:
        return (
            f"It is a variation of try {search.variation_of:,}, so it pays at most what that try "
            "did, and for its variations."
        )
    return ""


def _series(skill: Skill) -> str:
    """Which series each figure is about, where two were tested."""
    if skill.series == "ranking":
        return "The p-value is about its ranking of all stocks, and the lead about its portfolio."
    if not math.isnan(skill.ranking_t):
        return "The p-value and the lead are both about its portfolio; its ranking did no better."
    return ""


def _factors(skill: Skill) -> str:
    index, *others = skill.factors
    if not others:
        return f"The run's market index is {index}, and the test allows for no other factor."
    return f"The run's market index is {index}, and the test also allows for {', '.join(others)}."


def _ordinal(number: int) -> str:
    if 11 <= number % 100 <= 13:
        return f"{number:,}th"
    suffix = {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number:,}{suffix}"


def _lead_with_interval(skill: Skill) -> str:
    return (
        f"{signed(skill.lead)} a year after costs and exposures "
        f"(95% interval {signed(skill.low)} to {signed(skill.high)})"
    )


def _parts_of_the_lead(skill: Skill) -> str:
    text = (
        f"Of a raw lead of {signed(skill.raw_lead)}, market exposure explains "
        f"{signed(skill.market)}, other factors {signed(skill.other_factors)}"
    )
    if not math.isnan(skill.costs):
        text += f", and costs took {skill.costs:.1%}"
    return f"{text}."


def _timing(skill: Skill) -> str:
    if skill.rival == CASH or not abs(skill.timing) >= _SMALLEST_TIMING_SHOWN:
        return ""
    return (
        f"Not being fully long in stocks added {signed(skill.timing)} a year, which is no "
        "part of the lead and is not tested."
    )


def _detectable(judgements: Sequence[Judgement]) -> str:
    """The portfolio's lead that could pass. The log raises it, and sealed years start afresh."""
    alone = [judgement.skill.detectable_lead for judgement in judgements]
    now = [(judgement.search or judgement.skill).detectable_lead for judgement in judgements]
    text = f"The smallest lead of a portfolio that this run could reliably detect is {_span(now)}"
    if max(now) < _NOTABLY_HIGHER * max(alone) or _span(now) == _span(alone):
        return f"{text} a year."
    text += f" a year, up from {_span(alone)} because of your other tries."
    if not any(judgement.search and judgement.search.on_sealed_years for judgement in judgements):
        text += " Only sealed years start afresh: see `sparsefolio log seal --help`."
    return text


def _span(leads: Sequence[float]) -> str:
    lowest, highest = f"{min(leads):.1%}", f"{max(leads):.1%}"
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _doubts(skill: Skill) -> str:
    if not skill.doubts:
        return ""
    label = "Doubts" if len(skill.doubts) > 1 else "Doubt"
    return f"{label}: {'; '.join(skill.doubts)}."
