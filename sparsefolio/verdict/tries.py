"""How many independent tries a search amounts to, and what that leaves of a p-value."""

import functools
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefolio.formats import Figure
from sparsefolio.numerics.arrays import Floats
from sparsefolio.verdict.lead import SIGNIFICANCE, Lead

# Logs store `Try.hits`, so these two and `_draws` are part of their format.
_DRAWS, _THRESHOLD = 10_000, 2.5
_HIT = "<u2"


@dataclass(frozen=True, eq=False)
class Try:
    """One selector, or one cell of a sweep, as the research log keeps it.

    Attributes:
        days: The close before the first period, and each period's last.
        p_value: Its own, before any correction.
        keys: Digests of the portfolio's series and of the ranking's; empty for a missing one.
        influence: Series × calendar months: each month's part in the t-statistic's error, at
            unit length. Two rows' dot product is the correlation of their t-statistics.
        hits: The draws of luck in which one of its series would seem skilled.
    """

    name: str
    settings: Mapping[str, object]
    days: pd.DatetimeIndex
    lead: float
    p_value: float
    keys: tuple[str, str]
    influence: Floats
    hits: bytes

    @classmethod
    def of(
        cls, name: str, settings: Mapping[str, object], leads: Sequence[Lead], p_value: float
    ) -> "Try":
        """`leads` are the portfolio's and, if there is one, the ranking's."""
        days = leads[0].comparison.days
        months = (days.year * 12 + days.month - 1).to_numpy()
        influence, keys = np.zeros((2, months[-1] - months[0] + 1)), ["", ""]
        for at, lead in enumerate(leads):
            monthly = np.bincount(months[1:] - months[0], lead.influence)
            if (length := np.linalg.norm(monthly)) > 0:
                influence[at] = monthly / length
                # Rounded, since machines differ in their last bits.
                figures = np.r_[monthly, lead.estimate].round(9) + 0.0
                keys[at] = _digest(days[0], days[-1], figures.tolist())
        keys[0] = keys[0] or _digest(days[0], days[-1], name, settings)
        scores = influence.astype(np.float32) @ _draws(int(months[0]), int(months[-1]))
        hits = np.flatnonzero((scores > _THRESHOLD).any(axis=0)).astype(_HIT).tobytes()
        both = keys[0], keys[1]
        return cls(name, settings, days, leads[0].estimate, p_value, both, influence, hits)


@dataclass(frozen=True)
class Search:
    """A verdict that allows for the tries in the research log. It is never the more lenient.

    Attributes:
        tries, effective_tries: Those counted when this one was first made, its own run's
            included, and how many independent ones they are worth.
        later_tries: For a repeat, those made since, which do not count against it.
        on_sealed_years: Whether only the tries that saw those years were counted.
    """

    tries: int
    effective_tries: Figure
    p_value: Figure
    passed: bool
    later_tries: int
    on_sealed_years: bool


@dataclass(frozen=True)
class Count:
    """A try's place in the log. Its own p-value is multiplied by `multiplier`."""

    tries: int
    effective_tries: float
    multiplier: float
    on_sealed_years: bool = False
    later_tries: int = 0

    @classmethod
    def of(cls, earlier: Sequence[bytes], together: Sequence[bytes]) -> "Count":
        """From the tries' hits. The k-th independent try may spend 1/k² of the significance."""
        before, now = effective_tries(earlier), effective_tries([*earlier, *together])
        return cls(len(earlier) + len(together), now, now * min(now, before + 1))

    def search(self, own_p_value: float, run_p_value: float, run_passed: bool) -> Search:
        """`run_p_value` is corrected for the other tries of its run, and `own_p_value` is not."""
        p_value = float(np.clip(own_p_value * self.multiplier, run_p_value, 1))
        passed = run_passed and p_value <= SIGNIFICANCE
        return Search(
            self.tries,
            self.effective_tries,
            p_value,
            passed,
            self.later_tries,
            self.on_sealed_years,
        )


def effective_tries(hits: Sequence[bytes]) -> float:
    """The number of independent tries among which luck would find a hit as often."""
    tested, draws = sum(map(bool, hits)), np.frombuffer(b"".join(hits), _HIT)
    if tested < 2:
        return float(bool(hits))
    is_hit = np.zeros(_DRAWS, bool)
    is_hit[draws] = True
    if is_hit.all():
        return float(tested)
    ratio = math.log1p(-is_hit.mean()) / math.log1p(-len(draws) / tested / _DRAWS)
    return float(np.clip(ratio, 1, tested))


@functools.lru_cache(maxsize=2)
def _draws(first_month: int, last_month: int) -> NDArray[np.float32]:
    """A month has the same draws in every run: NumPy never changes RandomState's stream."""
    months = range(first_month, last_month + 1)
    return np.array([np.random.RandomState(m).standard_normal(_DRAWS) for m in months], np.float32)


def _digest(*parts: object) -> str:
    return hashlib.sha256(" ".join(map(str, parts)).encode()).hexdigest()[:32]
