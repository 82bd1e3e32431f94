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
"""The day number of a value without a date. It lies before every real day."""
_DAYS_PER_SYMBOL = 2**22


def day_number(day: pd.Timestamp) -> int:
    """The number of days since 1970-01-01."""
    return int(day.to_datetime64().astype("datetime64[D]").astype(np.int64))


class Reports(NamedTuple):
    """A field's rows in the order of their table, as four arrays of equal length.

    Attributes:
        codes: Each row's symbol, as a position in a sorted list of symbols.
        days: The day number on which each row became public.
        periods: The day number of the period that each row reports on.
        values: Floats or texts, which may be blank.
    """

    codes: Ints
    days: Ints
    periods: Ints
    values: NDArray[Any]


@dataclass(frozen=True, eq=False)
class DatedValues:
    """Values in order of symbol and day, without blanks or repeats.

    Attributes:
        source: The name of their table, for messages.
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
        """Keep each period's value as it first came out, unless a later period was known by then.

        `rows.codes` are positions in the sorted `symbols`. Returns the field, or None if no value
        is left, and the positions of the rows that contradict another row. Such rows are left
        out, unless `duplicates` says to keep the "first" or the "last".
        """
        kept = np.flatnonzero(~pd.isna(rows.values))
        if not len(kept):
            return None, kept
        kept, disputed = _without_duplicates(rows, kept, duplicates)
        if not len(kept):
            return None, disputed
        kept = _without_restatements(rows, kept)
        kept = _last_of_each_day(rows, kept)
        used_codes, codes = np.unique(rows.codes[kept], return_inverse=True)
        used_symbols = tuple(symbols[used_codes].tolist())
        return cls(source, used_symbols, codes, rows.days[kept], rows.values[kept]), disputed

    @property
    def is_dated(self) -> bool:
        return bool(self.days[0] != ALWAYS)

    @cached_property
    def dates(self) -> Ints:
        return np.unique(self.days)

    @cached_property
    def stale_after(self) -> float:
        """The age in days at which a value is stale: a little over twice the usual gap.

        If no symbol has two values, the usual gap is taken to be half a year.
        """
        is_same_symbol = np.diff(self.codes) == 0
        gaps = np.diff(self.days)[is_same_symbol]
        usual_gap = float(np.median(gaps)) if len(gaps) else 183
        return 2 * usual_gap + 5

    def as_of(self, day: int, symbols: pd.Index) -> tuple[NDArray[Any], Floats]:
        """Each symbol's latest value up to `day`, and its age in days; NaN where there is none."""
        codes = np.array([self._codes.get(symbol_key(name), -1) for name in symbols], np.intp)
        latest = self._sort_keys.searchsorted(codes * _DAYS_PER_SYMBOL + day, "right") - 1
        is_known = (latest >= 0) & (self.codes[latest] == codes)
        ages = np.where(is_known, day - self.days[latest], np.nan)
        return np.where(is_known, self.values[latest], np.nan), ages

    def lagged(self, lag: int) -> "DatedValues":
        """The same values, dated `lag` days later than in their table."""
        if not self.is_dated:
            return self
        return replace(self, days=self.days + lag - self.lag, lag=lag)

    def digest(self, until: int) -> str:
        """A hash of the values that were public by the day number `until`."""
        is_public = self.days <= until
        used_codes, codes = np.unique(self.codes[is_public], return_inverse=True)
        digest = hashlib.sha256(repr([self.symbols[code] for code in used_codes]).encode())
        digest.update(np.stack([codes, self.days[is_public]]).astype(np.int64).tobytes())
        values = self.values[is_public]
        if values.dtype == object:
            digest.update(repr(list(values)).encode())
        else:
            digest.update(values.tobytes())
        return digest.hexdigest()

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {symbol: code for code, symbol in enumerate(self.symbols)}

    @cached_property
    def _sort_keys(self) -> Ints:
        """One ascending number for each value, so that one search finds a symbol and a day."""
        return self.codes * _DAYS_PER_SYMBOL + self.days


def _without_duplicates(rows: Reports, kept: Ints, duplicates: str | None) -> tuple[Ints, Ints]:
    """Sort the positions `kept` by symbol, day and period, and keep one of each combination.

    Returns the positions that remain, and one position for each combination whose values differ.
    """
    keys = _paired(_paired(rows.codes[kept], rows.days[kept]), rows.periods[kept])
    order = np.argsort(keys, kind="stable")
    kept, keys = kept[order], keys[order]
    starts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
    counts = np.diff(starts, append=len(keys))
    differs_from_first = rows.values[kept] != rows.values[kept[starts]].repeat(counts)
    is_disputed = np.logical_or.reduceat(differs_from_first, starts) & (duplicates is None)
    chosen = kept[starts + counts - 1] if duplicates == "last" else kept[starts]
    return chosen[~is_disputed], chosen[is_disputed]


def _without_restatements(rows: Reports, kept: Ints) -> Ints:
    """Of the sorted positions `kept`, those that report a newer period than any before them."""
    periods = _paired(rows.codes[kept], rows.periods[kept])
    latest_period = np.maximum.accumulate(periods)
    is_about_latest = periods == latest_period
    is_first_report = np.diff(latest_period, prepend=latest_period[0] - 1) > 0
    # A daily or monthly panel repeats each period, and its ratios move with the price.
    is_panel = is_about_latest.sum() > max(2.5 * is_first_report.sum(), 5)
    return kept[is_about_latest] if is_panel else kept[is_first_report]


def _last_of_each_day(rows: Reports, kept: Ints) -> Ints:
    """Of the sorted positions `kept`, the one with the latest period for each symbol and day."""
    keys = _paired(rows.codes[kept], rows.days[kept])
    is_last = np.diff(keys, append=keys[-1] + 1) > 0
    return kept[is_last]


def _paired(groups: Ints, days: Ints) -> Ints:
    """One number for each pair, which sorts by group and then by day."""
    return groups.astype(np.int64) * 2**21 + (days - ALWAYS)
