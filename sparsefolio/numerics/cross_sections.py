"""Statistics across stocks, for all periods at once. Tables are periods × stocks, NaN if absent."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Bools, Floats

# A column adds nothing when those before it leave less than this share of its variance.
_NOTHING_LEFT = 1e-8
_CELLS_IN_A_BLOCK = 2**16


def in_blocks(function: Callable[..., Floats]) -> Callable[..., Floats]:
    """Gives it a few rows at a time, so that its working tables stay in the processor's cache."""

    @functools.wraps(function)
    def blockwise(*tables: Floats | Bools) -> Floats:
        rows, columns = tables[0].shape
        step = max(_CELLS_IN_A_BLOCK // max(columns, 1), 1)
        if rows <= step:
            return function(*tables)
        blocks = (slice(first, first + step) for first in range(0, rows, step))
        return np.concatenate([function(*(table[some] for table in tables)) for some in blocks])

    return blockwise


def growth(first: Floats, last: Floats) -> Floats:
    """Each last price over its first; NaN where the first is missing or not above zero."""
    return last / np.where(first > 0, first, np.nan)


@in_blocks
def ranks(table: Floats) -> Floats:
    """From 1 in each row. Equal values share their mean rank."""
    is_missing = np.isnan(table)
    # NumPy's quick sorts give way to slower ones in a row that has a NaN.
    filled = np.where(is_missing, np.inf, table)
    order = np.argsort(filled, axis=1)
    ordered, found = np.take_along_axis(filled, order, axis=1), np.empty(table.shape)
    np.put_along_axis(found, order, np.arange(1.0, table.shape[1] + 1), axis=1)
    found[is_missing] = np.nan
    has_ties = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] < np.inf)).any(axis=1)
    has_ties |= (table == np.inf).any(axis=1)
    if has_ties.any():
        found[has_ties] = pd.DataFrame(table[has_ties]).rank(axis="columns").to_numpy()
    return found


@in_blocks
def percentiles(table: Floats) -> Floats:
    """Each value's place in its row, between 0 and 1. Equal values share their mean place."""
    return np.asarray((ranks(table) - 0.5) / np.maximum(counts(~np.isnan(table)), 1)[:, None])


def counts(flags: Bools) -> Floats:
    return np.asarray(np.count_nonzero(flags, axis=1), dtype=np.float64)


@in_blocks
def row_means(table: Floats, among: Bools) -> Floats:
    """NaN for a row in which no value is `among` those wanted."""
    return _ratio(np.where(among, table, 0).sum(axis=1), counts(among))


@in_blocks
def centred(table: Floats, among: Bools) -> Floats:
    """Less each row's mean. What is missing, or not `among` those wanted, becomes zero."""
    known = among & ~np.isnan(table)
    return np.where(known, table - row_means(table, known)[:, None], 0.0)


def rank_correlations(first: Floats, second: Floats) -> Floats:
    """Spearman's for each row, over the stocks that both have; NaN if either is constant."""
    return correlations_of_ranks(ranks(first), ranks(second))


@in_blocks
def correlations_of_ranks(first: Floats, second: Floats) -> Floats:
    """The same for tables that `ranks` has made, which may then serve several times."""
    both = ~np.isnan(first) & ~np.isnan(second)
    count = counts(both)

    def centred_among_both(own: Floats) -> Floats:
        loses = (counts(~np.isnan(own)) > count) & (count > 0)
        centred = own - (count[:, None] + 1) / 2
        centred[loses] = (
            ranks(np.where(both[loses], own[loses], np.nan)) - (count[loses, None] + 1) / 2
        )
        np.copyto(centred, 0, where=~both)
        return centred

    a, b = centred_among_both(first), centred_among_both(second)
    lengths = np.sqrt(_dot(a, a) * _dot(b, b))
    return _ratio(_dot(a, b), np.where((lengths > 1e-12) & (count > 2), lengths, 0))


def residuals(table: Floats, controls: Sequence[Floats], among: Bools) -> Floats:
    """What each row's regression on a constant and the `controls` leaves of it."""
    basis: list[Floats] = []
    for column in (*controls, table):
        left = centred(column, among)
        variance = _dot(left, left)
        for earlier, length in [(earlier, _dot(earlier, earlier)) for earlier in basis]:
            left -= earlier * np.nan_to_num(_ratio(_dot(left, earlier), length))[:, None]
        left[_dot(left, left) <= _NOTHING_LEFT * variance + 1e-24] = 0
        basis.append(left)
    return basis[-1]


def slopes(values: Floats, regressor: Floats, controls: Sequence[Floats], among: Bools) -> Floats:
    """Each row's coefficient on `regressor`; NaN where the controls explain all of it."""
    own = residuals(regressor, controls, among)
    return _ratio(_dot(own, centred(values, among)), _dot(own, own))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0))
