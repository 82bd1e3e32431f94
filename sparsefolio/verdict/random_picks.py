"""Chance picks: as many stocks as a selector took, and as many kept from the period before."""

from collections.abc import Sequence

import numpy as np

from sparsefolio.decisions.picking import GroupLimit, fill_places
from sparsefolio.numerics.arrays import Bools, Floats, Ints

# Above this share of the eligible stocks, drawing and rejecting repeats is the slower way.
_CROWDED = 0.25


class RandomPicks:
    """Draws period after period for many portfolios. Stocks are positions below `stocks`."""

    def __init__(self, portfolios: int, stocks: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._picks: Ints = np.empty((portfolios, 0), np.intp)
        self._offsets = np.arange(portfolios)[:, None] * stocks
        self._stocks, self._taken = stocks, self._picks

    def draw(
        self,
        eligible: Ints,
        size: int,
        kept: int,
        limits: Sequence[GroupLimit] = (),
        taken: Ints | None = None,
    ) -> Ints:
        """Portfolios × `size` different eligible stocks. A kept one that left is replaced.

        `limits` has the groups of `eligible`, and `taken` each portfolio's other side.
        """
        is_eligible = np.zeros(self._stocks, bool)
        is_eligible[eligible] = True
        before = self._picks
        self._taken = before[:, :0] if taken is None else taken
        others = self._taken.shape[1]
        if limits and size:
            keys = self._keys(eligible, is_eligible, kept)
            self._picks = eligible[_within_limits(keys, size, limits, others)]
        elif size + others + before.shape[1] > _CROWDED * len(eligible):
            keys = self._keys(eligible, is_eligible, kept)
            self._picks = eligible[np.argpartition(keys, size - 1, axis=1)[:, :size]]
        else:
            self._picks = self._by_rejection(eligible, is_eligible, size, kept)
        return self._picks

    def _keepers(self, is_eligible: Bools, kept: int) -> Ints:
        """A random `kept` of each portfolio's stocks, those still eligible first."""
        before = self._picks
        if kept == 0:
            return before[:, :0]
        # Sorting a random number with the stock in its low bits beats an indirect sort.
        bits = self._stocks.bit_length()
        keys = self._rng.integers(2**30, size=before.shape) + (~is_eligible * 2**30).take(before)
        return np.asarray(np.sort(keys << bits | before, axis=1)[:, :kept] & (2**bits - 1))

    def _keys(self, eligible: Ints, is_eligible: Bools, kept: int) -> Floats:
        """A random order of the eligible stocks: the kept first, and the dropped last."""
        priority = np.zeros(len(self._picks) * self._stocks, np.int8)
        priority[self._picks + self._offsets] = 1
        priority[self._keepers(is_eligible, kept) + self._offsets] = -1
        priority[self._taken + self._offsets] = 2
        ranks = priority.reshape(-1, self._stocks)[:, eligible]
        return np.asarray(ranks + self._rng.random(ranks.shape))

    def _by_rejection(self, eligible: Ints, is_eligible: Bools, size: int, kept: int) -> Ints:
        before = self._picks + self._offsets
        # Per portfolio and stock: zero if free to draw, else the slot that took it, plus one.
        claims = np.zeros(len(before) * self._stocks, np.min_scalar_type(-size - 1))
        picks = np.zeros((len(before), size), np.intp)
        is_open = np.ones(picks.shape, bool)
        picks[:, :kept] = self._keepers(is_eligible, kept)
        is_open[:, :kept] = ~is_eligible[picks[:, :kept]]
        claims[self._taken + self._offsets] = -1
        is_open[:, :kept] |= claims[picks[:, :kept] + self._offsets] < 0
        claims[before] = -1
        places = np.flatnonzero(is_open)
        offsets = np.broadcast_to(self._offsets, picks.shape).ravel()
        stamps = np.tile(np.arange(1, size + 1, dtype=claims.dtype), len(picks))
        while len(places):
            drawn = eligible.take(
                self._rng.integers(len(eligible), size=len(places), dtype=np.uint32)
            )
            cells, stamp = offsets.take(places) + drawn, stamps.take(places)
            # Of two slots that draw one stock, the stamp that stays in the cell wins.
            earlier = claims.take(cells)
            claims[cells] = np.where(earlier == 0, stamp, earlier)
            picks.ravel()[places] = drawn
            places = places[claims.take(cells) != stamp]
        return picks


def _within_limits(keys: Floats, size: int, limits: Sequence[GroupLimit], barred: int) -> Ints:
    """The first `size` stocks of each row that fit the limits, never one of the `barred` last."""
    queues = np.argsort(keys, axis=1)[:, : keys.shape[1] - barred]
    taken = fill_places(queues, size, limits)
    # Under several limits at once, an unlucky order can leave a place that no stock fits.
    for row in np.flatnonzero(taken.sum(axis=1) < size):
        taken[row, np.flatnonzero(~taken[row])[: size - taken[row].sum()]] = True
    return queues[taken].reshape(-1, size)
