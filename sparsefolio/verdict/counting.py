"""What the earlier tries leave of a new try's p-value."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sparsefolio.formats import Figure
from sparsefolio.verdict.families import Blend, DatedErrors, blends_of, first_of_family
from sparsefolio.verdict.lead import SIGNIFICANCE, Lead
from sparsefolio.verdict.tries import Try, effective_tries


@dataclass(frozen=True)
class Search:
    """A verdict that allows for the tries in the research log. It is never the more lenient.

    Attributes:
        tries, effective_tries: Those counted when this one was first made, its own run's
            included, and how many independent ones they are worth.
        later_tries: For a repeat, those made since, which do not count against it.
        on_sealed_years: Whether only the tries that saw those years were counted.
        detectable_lead: The true lead that would now pass four times in five.
        variation_of: The number of the earlier try whose family it joined; 0 if none.
        blend_of: How many earlier tries it is a blend of; 0 if it is none.
    """

    tries: int
    effective_tries: Figure
    p_value: Figure
    passed: bool
    later_tries: int
    on_sealed_years: bool
    detectable_lead: Figure = math.nan
    variation_of: int = 0
    blend_of: int = 0


@dataclass(frozen=True)
class Count:
    """A try's place in the log. Its own p-value is multiplied by `multiplier`.

    Attributes:
        blend: Set if earlier tries add up to it, which also gives it a `least_p_value`.
    """

    tries: int
    effective_tries: float
    multiplier: float
    on_sealed_years: bool = False
    later_tries: int = 0
    variation_of: int = 0
    blend: Blend | None = None
    least_p_value: float = 0.0

    def p_value(self, alone: float, in_its_run: float) -> float:
        """`in_its_run` is corrected for the other tries of the same run, and `alone` is not."""
        return float(np.clip(max(alone * self.multiplier, self.least_p_value), in_its_run, 1))

    def search(
        self, alone: float, in_its_run: float, has_passed: bool, lead: Lead, tried: int
    ) -> Search:
        """`has_passed` is the verdict of the run by itself, which made `tried` tries."""
        p_value = self.p_value(alone, in_its_run)
        least_t = self.blend.t_needed(SIGNIFICANCE) if self.blend else 0.0
        return Search(
            tries=self.tries,
            effective_tries=self.effective_tries,
            p_value=p_value,
            passed=has_passed and p_value <= SIGNIFICANCE,
            later_tries=self.later_tries,
            on_sealed_years=self.on_sealed_years,
            detectable_lead=lead.detectable(max(self.multiplier, tried), least_t),
            variation_of=self.variation_of,
            blend_of=self.blend.size if self.blend else 0,
        )


@dataclass(slots=True, eq=False)
class Entry:
    """A try in the log, with the count that it was given.

    Attributes:
        run: Tells apart the runs that made tries.
        family: The number of its family's first try, which may be its own.
    """

    number: int
    run: str
    keys: tuple[str, str]
    hits: bytes
    errors: DatedErrors
    family: int
    tries: int
    effective_tries: float
    multiplier: float
    is_opening: bool


class Counter:
    """Counts a run's tries among the earlier `entries`, and adds the new ones to those."""

    def __init__(self, entries: list[Entry], next_number: int, *, is_opening: bool = False) -> None:
        self.entries = entries
        self._by_number = {entry.number: entry for entry in entries}
        self._next_number = next_number
        self._is_opening = is_opening

    def add(self, tries: Sequence[Try], run: str) -> list[Entry]:
        """Each try's entry: a new one, or the earlier one that it repeats."""
        by_portfolio = defaultdict(list)
        for entry in self.entries:
            by_portfolio[entry.keys[0]].append(entry)
        entries, new = [], []
        for attempt in tries:
            entry_of_try = _repeated(attempt, by_portfolio[attempt.keys[0]])
            if entry_of_try is None:
                entry_of_try = self._uncounted(attempt, run)
                by_portfolio[attempt.keys[0]].append(entry_of_try)
                new.append(entry_of_try)
            entries.append(entry_of_try)
        join_families(self.entries, new)
        self._set_counts(new)
        self.entries += new
        self._by_number |= {entry.number: entry for entry in new}
        return entries

    def count(self, entry: Entry) -> Count:
        is_comparable = entry.is_opening == self._is_opening
        later_tries = max(len(self.entries) - entry.tries, 0) if is_comparable else 0
        first = self._by_number.get(entry.family, entry)
        variation_of = first.number if first.run != entry.run else 0
        return Count(
            entry.tries,
            entry.effective_tries,
            entry.multiplier,
            entry.is_opening,
            later_tries,
            variation_of,
        )

    def count_with_blend(self, entry: Entry, attempt: Try) -> Count:
        """The try's count, and whether its family began as a blend of earlier runs' families."""
        first = self._by_number.get(entry.family, entry)
        earlier = [
            other.errors
            for other in self.entries
            if other.number == other.family < first.number and other.run != first.run
        ]
        # A sweep's cell was logged without a ranking, which a backtest of it now brings.
        lacking = ~first.errors.errors.any(axis=1, keepdims=True)
        unlogged = DatedErrors(attempt.first_month, attempt.errors * lacking)
        periods = len(attempt.days) - 1
        blends = blends_of(first.errors, earlier, periods)
        if unlogged.errors.any():
            blends += blends_of(unlogged, earlier, periods)
        count = self.count(entry)
        if not blends:
            return count
        blend = max(blends, key=lambda blend: blend.least_p_value(attempt.t))
        return dataclasses.replace(count, blend=blend, least_p_value=blend.least_p_value(attempt.t))

    def _uncounted(self, attempt: Try, run: str) -> Entry:
        number = self._next_number
        self._next_number += 1
        return Entry(
            number=number,
            run=run,
            keys=attempt.keys,
            hits=attempt.hits,
            errors=DatedErrors(attempt.first_month, attempt.errors),
            family=number,
            tries=0,
            effective_tries=0.0,
            multiplier=0.0,
            is_opening=self._is_opening,
        )

    def _set_counts(self, new: Sequence[Entry]) -> None:
        """A new idea pays for the whole log. A variation pays at most for its own family."""
        if not new:
            return
        effective, multiplier = _effective_and_multiplier(self.entries, new)
        families = {entry.family for entry in new} & self._by_number.keys()
        earlier_members, new_members = _by_family(self.entries, families), _by_family(new, families)
        in_family = {}
        for family in families:
            _, within = _effective_and_multiplier(earlier_members[family], new_members[family])
            in_family[family] = self._by_number[family].multiplier * within
        for entry in new:
            entry.tries = len(self.entries) + len(new)
            entry.effective_tries = effective
            entry.multiplier = min(multiplier, in_family.get(entry.family, math.inf))


def join_families(earlier: Sequence[Entry], new: Sequence[Entry]) -> None:
    """Set the `family` of each new entry."""
    firsts = [entry for entry in earlier if entry.family == entry.number]
    everyone = [*firsts, *new]
    indexes = first_of_family([entry.errors for entry in firsts], [entry.errors for entry in new])
    for entry, index in zip(new, indexes, strict=True):
        entry.family = everyone[index].number


def _effective_and_multiplier(
    earlier: Sequence[Entry], new: Sequence[Entry]
) -> tuple[float, float]:
    """How many independent tries they all are worth, and the new ones' multiplier.

    The k-th independent try may spend 1/k² of the significance, which pays for stopping at the
    first pass. Tries that are made together share what the first of them could have spent.
    """
    earlier_hits = [entry.hits for entry in earlier]
    before = effective_tries(earlier_hits)
    now = effective_tries([*earlier_hits, *(entry.hits for entry in new)])
    return now, now * min(now, before + 1)


def _by_family(entries: Sequence[Entry], families: Collection[int]) -> dict[int, list[Entry]]:
    members = defaultdict(list)
    for entry in entries:
        if entry.family in families:
            members[entry.family].append(entry)
    return members


def _repeated(attempt: Try, same_portfolio: Sequence[Entry]) -> Entry | None:
    """A sweep's cell has no ranking's series, and is still the same try as its backtest."""
    for entry in same_portfolio:
        if entry.keys[1] == attempt.keys[1] or "" in (entry.keys[1], attempt.keys[1]):
            return entry
    return None
