"""A try as the research log keeps it, and how many independent tries a search amounts to."""

import functools
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefolio.verdict.lead import Lead

# Logs store `Try.hits`, so these three and `_draws` are part of their format.
_DRAWS = 10_000
_THRESHOLD = 2.5
_HIT_TYPE = "<u2"

Errors = NDArray[np.float32]
"""Two series × calendar months: the portfolio's errors, and the ranking's.

Each value is a month's part in the error of the series' t-statistic, and each row has unit length.
The dot product of two tries' rows is then the correlation of their t-statistics. A series that is
missing has a row of zeros.
"""


@dataclass(frozen=True, eq=False)
class Try:
    """One selector, one cell of a sweep, or one judged record.

    Attributes:
        days: The close before the first period, and each period's last.
        p_value: Its own, before any correction.
        t: The higher of its two series' t-statistics.
        keys: Digests of the portfolio's series and of the ranking's; empty for a missing one.
        first_month: The month of the first column of `errors`, counted from the year 0.
        hits: The numbers of the draws of luck in which one of its series would seem skilled.
    """

    name: str
    settings: Mapping[str, object]
    days: pd.DatetimeIndex
    lead: float
    p_value: float
    t: float
    keys: tuple[str, str]
    first_month: int
    errors: Errors
    hits: bytes

    @classmethod
    def of(
        cls, name: str, settings: Mapping[str, object], leads: Sequence[Lead], p_value: float
    ) -> "Try":
        """`leads` are the portfolio's and, if there is one, the ranking's."""
        comparison = leads[0].comparison
        days, months = comparison.days, comparison.months
        errors = np.zeros((2, months[-1] - months[0] + 1), np.float32)
        keys = ["", ""]
        for series, lead in enumerate(leads):
            monthly = comparison.by_month(lead.influence)
            length = np.linalg.norm(monthly)
            if length > 0:
                errors[series] = monthly / length
                # Machines differ in their last bits, and adding zero turns -0.0 into 0.0.
                figures = np.r_[monthly, lead.estimate].round(9) + 0.0
                keys[series] = _digest(days[0], days[-1], figures.tolist())
        portfolio_key = keys[0] or _digest(days[0], days[-1], name, settings)
        lucky_t = errors @ _draws(int(months[0]), int(months[-1]))
        hits = np.flatnonzero((lucky_t > _THRESHOLD).any(axis=0))
        return cls(
            name=name,
            settings=settings,
            days=days,
            lead=leads[0].estimate,
            p_value=p_value,
            t=float(np.fmax.reduce([lead.t for lead in leads])),
            keys=(portfolio_key, keys[1]),
            first_month=int(months[0]),
            errors=errors,
            hits=hits.astype(_HIT_TYPE).tobytes(),
        )


def effective_tries(hits: Sequence[bytes]) -> float:
    """The number of independent tries among which luck would find a hit as often."""
    tested = sum(map(bool, hits))
    if tested < 2:
        return 1.0 if hits else 0.0
    all_hits = np.frombuffer(b"".join(hits), _HIT_TYPE)
    has_a_hit = np.zeros(_DRAWS, bool)
    has_a_hit[all_hits] = True
    if has_a_hit.all():
        return float(tested)
    chance_for_one = len(all_hits) / tested / _DRAWS
    independent = math.log1p(-has_a_hit.mean()) / math.log1p(-chance_for_one)
    return float(np.clip(independent, 1, tested))


@functools.lru_cache(maxsize=2)
def _draws(first_month: int, last_month: int) -> NDArray[np.float32]:
    """Months × draws of normal noise. NumPy never changes RandomState, so these never change."""
    months = range(first_month, last_month + 1)
    draws = [np.random.RandomState(month).standard_normal(_DRAWS) for month in months]
    return np.array(draws, np.float32)


def _digest(*parts: object) -> str:
    return hashlib.sha256(" ".join(map(str, parts)).encode()).hexdigest()[:32]
