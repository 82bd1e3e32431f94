"""A field that stocks have besides prices, such as earnings, a sector or a model's score."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefolio.market.symbols import symbol_key
from sparsefolio.numerics.arrays import Floats, Ints

ALWAYS = -(2**20)
"""The day of a value without a date."""
_DAYS_PER_SYMBOL = 2**22


def day_number(day: pd.Timestamp) -> int:
    return int(day.to_datetime64().astype("datetime64[D]").astype(np.int64))


@dataclass(frozen=True, eq=False)
class DatedValues:
    """Values in order of symbol and day, without blanks or repeats.

    Attributes:
        source: What messages call the table that they came from.
        symbols: Sorted, in the form of `symbol_key`.
        codes: Each value's position in `symbols`.
        days: When each became public, in days since 1970.
        values: Floats, or texts.
        lag: The days that `--data-lag` has added.
    """

    source: str
    symbols: tuple[str, ...]
    codes: Ints
    days: Ints
    values: NDArray[Any]
    lag: int = 0

    @property
    def is_dated(self) -> bool:
        return bool(self.days[0] != ALWAYS)

    @cached_property
    def dates(self) -> Ints:
        return np.unique(self.days)

    @cached_property
    def stale_after(self) -> float:
        """The age in days at which a value has missed an update, by the file's own rhythm."""
        gaps = np.diff(self.days)[np.diff(self.codes) == 0]
        return 2 * (float(np.median(gaps)) if len(gaps) else 183) + 5

    def as_of(self, day: int, symbols: pd.Index) -> tuple[NDArray[Any], Floats]:
        """Each symbol's latest value up to `day`, and its age in days; NaN where there is none."""
        codes = np.array([self._codes.get(symbol_key(name), -1) for name in symbols], np.intp)
        latest = self._order.searchsorted(codes * _DAYS_PER_SYMBOL + day, "right") - 1
        known = (latest >= 0) & (self.codes[latest] == codes)
        ages = np.where(known, day - self.days[latest], np.nan)
        return np.where(known, self.values[latest], np.nan), ages

    def lagged(self, lag: int) -> "DatedValues":
        """Dated `lag` days later than in its table."""
        if not self.is_dated:
            return self
        return replace(self, days=self.days + lag - self.lag, lag=lag)

    def digest(self, until: int) -> str:
        rows = self.days <= until
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        digest = hashlib.sha256(repr([self.symbols[code] for code in used]).encode())
        values = self.values[rows]
        digest.update(np.stack([codes, self.days[rows]]).astype(np.int64).tobytes())
        digest.update(repr(list(values)).encode() if values.dtype == object else values.tobytes())
        return digest.hexdigest()

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {symbol: code for code, symbol in enumerate(self.symbols)}

    @cached_property
    def _order(self) -> Ints:
        return self.codes * _DAYS_PER_SYMBOL + self.days
