"""The stocks' returns in blocks of sessions, so that overlapping windows share their work."""

from functools import lru_cache

import numpy as np

from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Bools, Floats, Ints

_BLOCK, _BLOCKS_KEPT = 32, 32


class RecentReturns:
    """One run's cache. It follows the Market that it was last asked about, and is never pickled."""

    def __init__(self) -> None:
        self._blocks: _Blocks | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return RecentReturns, ()

    def screened(self, market: Market, rows: slice) -> tuple[Floats, Bools]:
        """All stocks' log returns in a new array, and whether under half of each's are distinct."""
        first, stop = rows.start // _BLOCK, (rows.stop - 1) // _BLOCK + 1
        if not 4 < stop - first <= _BLOCKS_KEPT:
            returns = log_returns(market, rows, market.stock_columns)
            return returns, 2 * distinct_counts(returns) < len(returns)
        blocks = self._blocks
        if blocks is None or blocks.market is not market:
            blocks = self._blocks = _Blocks(market)
        returns = blocks.between(rows.start, rows.stop)
        # A part of the window has no more distinct returns than the whole, and clears most stocks.
        part = blocks.distinct(first + 1, min(first + 2 + len(returns) // (2 * _BLOCK), stop - 1))
        is_stale = 2 * part < len(returns)
        is_stale[is_stale] = 2 * distinct_counts(returns[:, is_stale]) < len(returns)
        return returns, is_stale


class _Blocks:
    def __init__(self, market: Market) -> None:
        self.market = market
        self._block = lru_cache(_BLOCKS_KEPT)(self._make_block)
        self.distinct = lru_cache(_BLOCKS_KEPT)(self._count_distinct)

    def between(self, first: int, stop: int) -> Floats:
        """Block n begins on row n × the block's length + 1, as row 0 has no return."""
        numbers = range((first - 1) // _BLOCK, (stop - 2) // _BLOCK + 1)
        parts = [
            self._block(n)[max(first - 1 - n * _BLOCK, 0) : stop - 1 - n * _BLOCK] for n in numbers
        ]
        return np.concatenate(parts)

    def _make_block(self, number: int) -> Floats:
        rows = slice(number * _BLOCK + 1, (number + 1) * _BLOCK + 1)
        return log_returns(self.market, rows, self.market.stock_columns)

    def _count_distinct(self, first: int, stop: int) -> Floats:
        return distinct_counts(self.between(first * _BLOCK, stop * _BLOCK))


def log_returns(market: Market, rows: slice, columns: Ints) -> Floats:
    closes = market.close.to_numpy()[rows.start - 1 : rows.stop].take(columns, axis=1)
    return np.asarray(np.log(closes[1:] / closes[:-1]))


def distinct_counts(returns: Floats) -> Floats:
    """How many different values each column has."""
    ordered = np.sort(returns, axis=0)
    return np.asarray(1.0 + (ordered[1:] != ordered[:-1]).sum(axis=0))
