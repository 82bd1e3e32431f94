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
    """Call a row-wise function on blocks of rows, so that its tables fit the processor's cache."""

    @functools.wraps(function)
    def blockwise(*tables: Floats | Bools) -> Floats:
        rows, columns = tables[0].shape
        step = max(_CELLS_IN_A_BLOCK // max(columns, 1), 1)
        if rows <= step:
            return function(*tables)
        results = []
        for first in range(0, rows, step):
            blocks = [table[first : first + step] for table in tables]
            results.append(function(*blocks))
        return np.concatenate(results)

    return blockwise


def growth(first: Floats, last: Floats) -> Floats:
    """Each last price over its first; NaN where the first is missing or not above zero."""
    return last / np.where(first > 0, first, np.nan)


@in_blocks
def ranks(table: Floats) -> Floats:
    """Each value's rank in its row, from 1. Equal values share their mean rank."""
    is_missing = np.isnan(table)
    # NumPy's quick sorts give way to slower ones in a row that has a NaN.
    filled = np.where(is_missing, np.inf, table)
    order = np.argsort(filled, axis=1)
    ordered = np.take_along_axis(filled, order, axis=1)
    result = np.empty(table.shape)
    np.put_along_axis(result, order, np.arange(1.0, table.shape[1] + 1), axis=1)
    result[is_missing] = np.nan
    # Rows with ties, or with infinities that the missing values would tie with, go to pandas.
    has_ties = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] < np.inf)).any(axis=1)
    has_ties |= (table == np.inf).any(axis=1)
    if has_ties.any():
        result[has_ties] = pd.DataFrame(table[has_ties]).rank(axis="columns").to_numpy()
    return result


@in_blocks
def percentiles(table: Floats) -> Floats:
    """Each value's place in its row, between 0 and 1. Equal values share their mean place."""
    return np.asarray((ranks(table) - 0.5) / np.maximum(counts(~np.isnan(table)), 1)[:, None])


def counts(flags: Bools) -> Floats:
    """The number of true flags in each row."""
    return np.asarray(np.count_nonzero(flags, axis=1), dtype=np.float64)


@in_blocks
def row_means(table: Floats, among: Bools) -> Floats:
    """Each row's mean over the cells where `among` is true; NaN if there are none."""
    return _ratio(np.where(among, table, 0).sum(axis=1), counts(among))


@in_blocks
def centred(table: Floats, among: Bools) -> Floats:
    """Each value less its row's mean. Cells that are NaN, or false in `among`, become zero."""
    known = among & ~np.isnan(table)
    return np.where(known, table - row_means(table, known)[:, None], 0.0)


def rank_correlations(first: Floats, second: Floats) -> Floats:
    """Each row's Spearman correlation over the stocks that both have; NaN if one is constant."""
    return correlations_of_ranks(ranks(first), ranks(second))


@in_blocks
def correlations_of_ranks(first: Floats, second: Floats) -> Floats:
    """`rank_correlations` for tables from `ranks`, so that a table need be ranked only once."""
    both = ~np.isnan(first) & ~np.isnan(second)
    count = counts(both)
    first = _centred_ranks(first, both, count)
    second = _centred_ranks(second, both, count)
    lengths = np.sqrt(_dot(first, first) * _dot(second, second))
    is_defined = (lengths > 1e-12) & (count > 2)
    return _ratio(_dot(first, second), np.where(is_defined, lengths, 0))


def _centred_ranks(ranked: Floats, among: Bools, count: Floats) -> Floats:
    """The ranks among each row's `count` chosen cells, less their mean; zero in other cells."""
    mean_rank = (count[:, None] + 1) / 2
    result = ranked - mean_rank
    # Only the rows that lose a stock need to be ranked again.
    rows = (counts(~np.isnan(ranked)) > count) & (count > 0)
    result[rows] = ranks(np.where(among[rows], ranked[rows], np.nan)) - mean_rank[rows]
    np.copyto(result, 0, where=~among)
    return result


def residuals(table: Floats, controls: Sequence[Floats], among: Bools) -> Floats:
    """The residuals of each row's regression on a constant and the `controls`, by Gram-Schmidt."""
    basis: list[Floats] = []
    for variable in (*controls, table):
        residual = centred(variable, among)
        variance = _dot(residual, residual)
        for earlier in basis:
            slope = np.nan_to_num(_ratio(_dot(residual, earlier), _dot(earlier, earlier)))
            residual -= earlier * slope[:, None]
        residual[_dot(residual, residual) <= _NOTHING_LEFT * variance + 1e-24] = 0
        basis.append(residual)
    return basis[-1]


def slopes(values: Floats, regressor: Floats, controls: Sequence[Floats], among: Bools) -> Floats:
    """Each row's coefficient on `regressor`; NaN where the controls explain all of it."""
    unexplained = residuals(regressor, controls, among)
    return _ratio(_dot(unexplained, centred(values, among)), _dot(unexplained, unexplained))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0))
