"""A field that stocks have besides prices, such as earnings, a sector or a model's score."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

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


class Reports(NamedTuple):
    """A field's rows as their table has them: whose, public from when, and about which period."""

    codes: Ints
    days: Ints
    periods: Ints
    values: NDArray[Any]


def _paired(groups: Ints, days: Ints) -> Ints:
    """One number that sorts by group and then by day."""
    return groups.astype(np.int64) * 2**21 + (days - ALWAYS)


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

    @classmethod
    def first_reported(
        cls, source: str, symbols: NDArray[Any], rows: Reports, duplicates: str | None = None
    ) -> tuple["DatedValues | None", Ints]:
        """Each period's value as it first came out, unless a later period was known by then.

        Also gives the rows that contradict another one, which are left out unless `duplicates`
        says to keep the first or the last. `rows.codes` are positions in the sorted `symbols`.
        """
        order = np.flatnonzero(~pd.isna(rows.values))
        if not len(order):
            return None, order
        keys = _paired(_paired(rows.codes[order], rows.days[order]), rows.periods[order])
        ranks = np.argsort(keys, kind="stable")
        order, keys = order[ranks], keys[ranks]
        starts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
        counts = np.diff(starts, append=len(keys))
        differs = rows.values[order] != rows.values[order[starts]].repeat(counts)
        is_disputed = np.logical_or.reduceat(differs, starts) & (duplicates is None)
        order = order[starts + counts - 1 if duplicates == "last" else starts]
        disputed, order = order[is_disputed], order[~is_disputed]
        if not len(order):
            return None, disputed
        periods = _paired(rows.codes[order], rows.periods[order])
        latest = np.maximum.accumulate(periods)
        is_latest, is_first = periods == latest, np.diff(latest, prepend=latest[0] - 1) > 0
        # A daily or monthly panel repeats each period, and its ratios move with the price.
        is_panel = is_latest.sum() > max(2.5 * is_first.sum(), 5)
        order = order[is_latest if is_panel else is_first]
        moments = _paired(rows.codes[order], rows.days[order])
        order = order[np.diff(moments, append=moments[-1] + 1) > 0]
        used, codes = np.unique(rows.codes[order], return_inverse=True)
        field = cls(
            source, tuple(symbols[used].tolist()), codes, rows.days[order], rows.values[order]
        )
        return field, disputed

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
