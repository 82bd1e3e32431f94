"""The stocks' returns in blocks of sessions, so that overlapping windows share their work."""

from functools import lru_cache

import numpy as np

from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Bools, Floats, Ints

_BLOCK_ROWS = 32
_BLOCKS_KEPT = 32
# A window that spans fewer blocks is computed directly.
_FEWEST_BLOCKS = 5


class RecentReturns:
    """One run's cache of returns, for the Market that it was last asked about.

    A pickled copy starts empty, so the cached blocks are never sent to a worker.
    """

    def __init__(self) -> None:
        self._blocks: _Blocks | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return RecentReturns, ()

    def screened(self, market: Market, rows: slice) -> tuple[Floats, Bools]:
        """The log returns on `rows` as a new array of days × stocks, and which stocks are stale.

        A stock is stale if under half of its returns are distinct.
        """
        first_block = rows.start // _BLOCK_ROWS
        stop_block = (rows.stop - 1) // _BLOCK_ROWS + 1
        if not _FEWEST_BLOCKS <= stop_block - first_block <= _BLOCKS_KEPT:
            returns = log_returns(market, rows, market.stock_columns)
            return returns, _is_stale(returns)
        blocks = self._blocks_of(market)
        returns = blocks.returns_between(rows.start, rows.stop)
        # Counting distinct returns is slow. A stock that has enough of them in a part of the window
        # is not stale, and the count for whole blocks is cached. That part is a little over half.
        part_start = first_block + 1
        part_stop = min(part_start + len(returns) // (2 * _BLOCK_ROWS) + 1, stop_block - 1)
        may_be_stale = 2 * blocks.distinct_counts(part_start, part_stop) < len(returns)
        is_stale = np.zeros_like(may_be_stale)
        is_stale[may_be_stale] = _is_stale(returns[:, may_be_stale])
        return returns, is_stale

    def _blocks_of(self, market: Market) -> "_Blocks":
        blocks = self._blocks
        if blocks is None or blocks.market is not market:
            blocks = _Blocks(market)
            self._blocks = blocks
        return blocks


class _Blocks:
    """One Market's returns in blocks. Row 0 has no return, so block 0 begins on row 1."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self._block = lru_cache(_BLOCKS_KEPT)(self._make_block)
        self.distinct_counts = lru_cache(_BLOCKS_KEPT)(self._count_distinct)

    def returns_between(self, first_row: int, stop_row: int) -> Floats:
        """Days × stocks: the log returns from `first_row` up to, but not on, `stop_row`."""
        first_block = (first_row - 1) // _BLOCK_ROWS
        last_block = (stop_row - 2) // _BLOCK_ROWS
        parts = []
        for number in range(first_block, last_block + 1):
            block_start = number * _BLOCK_ROWS + 1
            wanted = slice(max(first_row - block_start, 0), stop_row - block_start)
            parts.append(self._block(number)[wanted])
        return np.concatenate(parts)

    def _make_block(self, number: int) -> Floats:
        block_start = number * _BLOCK_ROWS + 1
        rows = slice(block_start, block_start + _BLOCK_ROWS)
        return log_returns(self.market, rows, self.market.stock_columns)

    def _count_distinct(self, first_block: int, stop_block: int) -> Floats:
        returns = self.returns_between(first_block * _BLOCK_ROWS, stop_block * _BLOCK_ROWS)
        return distinct_counts(returns)


def _is_stale(returns: Floats) -> Bools:
    return 2 * distinct_counts(returns) < len(returns)


def log_returns(market: Market, rows: slice, columns: Ints) -> Floats:
    """Days × `columns`: the log return from the close before each of `rows` to its own."""
    closes = market.close.to_numpy()[rows.start - 1 : rows.stop].take(columns, axis=1)
    return np.asarray(np.log(closes[1:] / closes[:-1]))


def distinct_counts(returns: Floats) -> Floats:
    """How many different values each column has."""
    ordered = np.sort(returns, axis=0)
    return np.asarray(1.0 + (ordered[1:] != ordered[:-1]).sum(axis=0))
