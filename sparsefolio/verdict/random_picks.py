"""Random picks that match a selector's: as many stocks, and as many kept from the last period."""

from collections.abc import Sequence

import numpy as np

from sparsefolio.decisions.picking import GroupLimit, fill_places
from sparsefolio.numerics.arrays import Bools, Floats, Ints

# Above this share of the eligible stocks, drawing and rejecting repeats is the slower way.
_CROWDED = 0.25
# The order in which stocks are offered to a portfolio. Any other eligible stock has priority 0.
_KEPT, _DROPPED, _ON_OTHER_SIDE = -1, 1, 2
# Whether rejection sampling may draw a stock for a portfolio.
_FREE, _BARRED = 0, -1


class RandomPicks:
    """Draws the picks of many portfolios, period after period.

    A stock is a column position below `stocks`.
    """

    def __init__(self, portfolios: int, stocks: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._stocks = stocks
        self._picks: Ints = np.empty((portfolios, 0), np.intp)
        # Where each portfolio's row starts in a flattened table of portfolios × stocks.
        self._offsets = np.arange(portfolios)[:, None] * stocks

    def draw(
        self,
        eligible: Ints,
        size: int,
        kept: int,
        limits: Sequence[GroupLimit] = (),
        taken: Ints | None = None,
    ) -> Ints:
        """The next period's picks: portfolios × `size` different stocks from `eligible`.

        Each portfolio keeps `kept` of its last picks, and replaces any of those that is no longer
        eligible. `limits` gives the groups of the `eligible` stocks. `taken` holds the stocks on
        each portfolio's other side, long or short, which it cannot pick.
        """
        is_eligible = np.zeros(self._stocks, bool)
        is_eligible[eligible] = True
        if taken is None:
            taken = self._picks[:, :0]
        is_crowded = size + taken.shape[1] + self._picks.shape[1] > _CROWDED * len(eligible)
        if limits and size:
            keys = self._sort_keys(eligible, is_eligible, kept, taken)
            self._picks = eligible[_within_limits(keys, size, limits, taken.shape[1])]
        elif is_crowded:
            keys = self._sort_keys(eligible, is_eligible, kept, taken)
            self._picks = eligible[np.argpartition(keys, size - 1, axis=1)[:, :size]]
        else:
            self._picks = self._by_rejection(eligible, is_eligible, size, kept, taken)
        return self._picks

    def _kept_stocks(self, is_eligible: Bools, kept: int) -> Ints:
        """Portfolios × `kept` of the last picks, at random but with eligible stocks first."""
        previous = self._picks
        if kept == 0:
            return previous[:, :0]
        keys = self._rng.integers(2**30, size=previous.shape)
        keys += (~is_eligible * 2**30).take(previous)
        # Sorting a random number with the stock in its low bits beats an indirect sort.
        bits = self._stocks.bit_length()
        ordered = np.sort((keys << bits) | previous, axis=1)
        return np.asarray(ordered[:, :kept] & (2**bits - 1))

    def _sort_keys(self, eligible: Ints, is_eligible: Bools, kept: int, taken: Ints) -> Floats:
        """Portfolios × eligible stocks: keys that sort by priority, and at random within one."""
        priority = np.zeros(len(self._picks) * self._stocks, np.int8)
        priority[self._picks + self._offsets] = _DROPPED
        priority[self._kept_stocks(is_eligible, kept) + self._offsets] = _KEPT
        priority[taken + self._offsets] = _ON_OTHER_SIDE
        of_eligible = priority.reshape(-1, self._stocks)[:, eligible]
        return np.asarray(of_eligible + self._rng.random(of_eligible.shape))

    def _by_rejection(
        self, eligible: Ints, is_eligible: Bools, size: int, kept: int, taken: Ints
    ) -> Ints:
        """Draw a stock for each empty slot, and draw again where that stock was not free."""
        portfolios = len(self._picks)
        picks = np.zeros((portfolios, size), np.intp)
        picks[:, :kept] = self._kept_stocks(is_eligible, kept)

        # For each portfolio and stock: _FREE, _BARRED, or the number of the slot that drew it.
        claims = np.zeros(portfolios * self._stocks, np.min_scalar_type(-size - 1))
        claims[taken + self._offsets] = _BARRED
        is_empty = np.ones(picks.shape, bool)
        is_empty[:, :kept] = ~is_eligible[picks[:, :kept]]
        is_empty[:, :kept] |= claims[picks[:, :kept] + self._offsets] == _BARRED
        claims[self._picks + self._offsets] = _BARRED

        slot_offsets = np.broadcast_to(self._offsets, picks.shape).ravel()
        slot_numbers = np.tile(np.arange(1, size + 1, dtype=claims.dtype), portfolios)
        empty_slots = np.flatnonzero(is_empty)
        while len(empty_slots):
            draws = self._rng.integers(len(eligible), size=len(empty_slots), dtype=np.uint32)
            drawn = eligible.take(draws)
            picks.ravel()[empty_slots] = drawn
            cells = slot_offsets.take(empty_slots) + drawn
            numbers = slot_numbers.take(empty_slots)
            # If two slots draw one stock, the slot whose number ends up in the cell gets it.
            earlier_claims = claims.take(cells)
            claims[cells] = np.where(earlier_claims == _FREE, numbers, earlier_claims)
            empty_slots = empty_slots[claims.take(cells) != numbers]
        return picks


def _within_limits(keys: Floats, size: int, limits: Sequence[GroupLimit], barred: int) -> Ints:
    """The columns of each row's `size` lowest keys that fit the group limits.

    The `barred` highest keys of a row are never used.
    """
    queues = np.argsort(keys, axis=1)[:, : keys.shape[1] - barred]
    is_picked = fill_places(queues, size, limits)
    # Under several limits at once, an unlucky order can leave a place that no stock fits.
    for row in np.flatnonzero(is_picked.sum(axis=1) < size):
        missing = size - is_picked[row].sum()
        is_picked[row, np.flatnonzero(~is_picked[row])[:missing]] = True
    return queues[is_picked].reshape(-1, size)
