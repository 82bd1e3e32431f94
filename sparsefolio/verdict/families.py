"""How tries relate to each other: as variations of one idea, or as blends of earlier ones."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsefolio.numerics.inference import chi_square_tail
from sparsefolio.verdict.tries import Errors

_SAME_FAMILY = 0.85
_BLEND_R_SQUARED = 0.85
_HIGHEST_T = 100.0
_TRIES_AT_ONCE = 500
# A try that the chosen ones already explain, up to rounding, can add nothing.
_NOTHING_LEFT = 1e-4

Table = NDArray[np.float32]


class DatedErrors(NamedTuple):
    """A try's errors, with the month of their first column, counted from the year 0."""

    first_month: int
    errors: Errors

    @property
    def months(self) -> range:
        return range(self.first_month, self.first_month + self.errors.shape[1])


class Blend(NamedTuple):
    """A try that `size` of `among` earlier families add up to."""

    size: int
    among: int

    def least_p_value(self, t: float) -> float:
        """The chance that the best mix of any so many of them, without skill, has this t."""
        tail = chi_square_tail(max(t, 0) ** 2, self.size)
        if tail == 0:
            return 0.0
        # The number of mixes can be too large for a float.
        log_mixes = math.log(math.comb(self.among, self.size))
        return math.exp(min(log_mixes + math.log(tail), 0))

    def t_needed(self, p_value: float) -> float:
        """The t at which `least_p_value` falls to this one, by bisection."""
        low, high = 0.0, _HIGHEST_T
        while high - low > 1e-6:
            middle = (low + high) / 2
            if self.least_p_value(middle) > p_value:
                low = middle
            else:
                high = middle
        return high


def first_of_family(firsts: Sequence[DatedErrors], tries: Sequence[DatedErrors]) -> list[int]:
    """For each of `tries` in turn, its family's first try, as an index into both lists joined.

    A try joins the family whose first try it resembles most, in either series, if the two
    correlate closely enough. Otherwise it is the first of a new family. Only first tries are
    compared with, so a chain of small changes cannot drift to another idea within one family.
    """
    if not tries:
        return []
    months = range(
        min(dated.first_month for dated in tries), max(dated.months.stop for dated in tries)
    )
    table = _on_months([*firsts, *tries], months)
    known = list(range(len(firsts)))
    families = []
    for start in range(len(firsts), table.shape[1], _TRIES_AT_ONCE):
        block = list(range(start, min(start + _TRIES_AT_ONCE, table.shape[1])))
        candidates = [*known, *block]
        correlations = (table[:, block] @ table[:, candidates].transpose(0, 2, 1)).max(axis=0)
        is_first = np.arange(len(candidates)) < len(known)
        for row, index in enumerate(block):
            with_firsts = correlations[row] * is_first
            closest = int(with_firsts.argmax())
            if with_firsts[closest] >= _SAME_FAMILY:
                families.append(candidates[closest])
            else:
                families.append(index)
                is_first[len(known) + row] = True
        known = np.array(candidates)[is_first].tolist()
    return families


def blends_of(target: DatedErrors, firsts: Sequence[DatedErrors], periods: int) -> list[Blend]:
    """A Blend for each of the target's series that a few of the earlier families explain."""
    table = _on_months(firsts, target.months)
    most = min(periods, len(target.months)) // 3
    blends = []
    for errors, earlier in zip(target.errors, table, strict=True):
        candidates = earlier[earlier.any(axis=1)]
        if size := _needed_to_explain(errors, candidates, most):
            blends.append(Blend(size, len(candidates)))
    return blends


def _needed_to_explain(target: Table, candidates: Table, most: int) -> int:
    """How many rows a regression needs to explain a target of unit length; 0 if over `most`.

    Each step adds the row that helps most. The chosen rows are kept as orthonormal directions, so
    that a step needs only two products with the candidates.
    """
    if not target.any():
        return 0
    left = target
    directions = np.empty((0, len(target)), np.float32)
    lengths = (candidates**2).sum(axis=1)
    unexplained_lengths = lengths.copy()
    for size in range(1, min(most, len(candidates)) + 1):
        is_usable = unexplained_lengths > _NOTHING_LEFT * lengths
        if not is_usable.any():
            break
        gains = (candidates @ left) ** 2 / np.where(is_usable, unexplained_lengths, np.inf)
        chosen = candidates[gains.argmax()]
        direction = chosen - (directions @ chosen) @ directions
        direction = direction / (np.linalg.norm(direction) or 1)
        directions = np.vstack([directions, direction])
        unexplained_lengths -= (candidates @ direction) ** 2
        left = left - (left @ direction) * direction
        if 1 - left @ left >= _BLEND_R_SQUARED:
            return size
    return 0


def _on_months(tries: Sequence[DatedErrors], months: range) -> Table:
    """Series × tries × these months, with zeros where a try does not cover a month."""
    table = np.zeros((2, len(tries), len(months)), np.float32)
    by_span = defaultdict(list)
    for index, (first_month, errors) in enumerate(tries):
        by_span[first_month, errors.shape[1]].append(index)
    for indexes in by_span.values():
        span = tries[indexes[0]].months
        start, stop = max(span.start, months.start), min(span.stop, months.stop)
        if start < stop:
            errors = np.array([tries[index].errors for index in indexes]).transpose(1, 0, 2)
            shared = errors[:, :, start - span.start : stop - span.start]
            table[:, indexes, start - months.start : stop - months.start] = shared
    return table
