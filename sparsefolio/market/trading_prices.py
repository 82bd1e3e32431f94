"""The prices at which an account trades and is valued, also through halts and delistings."""

import bisect
from collections.abc import Iterable

import numpy as np

from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.settings.run import DelistingSettings

# This replaces a missing price, so that nothing divides by zero.
_WORTHLESS = 1e-9
# A gap is a run of sessions, from row `first` up to row `stop`, in which a stock has no bar. It is
# a halt if it is too short for a write-off. `price` is then the next open, or the last close while
# the halt lasts. Otherwise `price` is the delisting payout.
_GAP = [("first", int), ("stop", int), ("stock", int), ("price", float), ("is_halt", bool)]


class TradingPrices:
    """Last closes, next tradable prices and delistings, as known at the end of `rows`.

    Rows and stocks are positions in the Market's tables.

    Attributes:
        closes: Sessions × symbols. A gap repeats the last close, and before a listing it is 0.
    """

    def __init__(self, market: Market, rows: slice, settings: DelistingSettings) -> None:
        self.market = market
        self.rows = rows
        known_closes = market.close.iloc[: rows.stop]
        is_missing = np.isnan(known_closes.to_numpy())
        self.closes: Floats = known_closes.to_numpy()
        if is_missing.any():
            self.closes = np.nan_to_num(known_closes.ffill().to_numpy())
        self._opens = market.open.to_numpy()
        self._gaps, self._delistings = self._find_gaps(is_missing, settings)

    def _find_gaps(
        self, is_missing: Bools, settings: DelistingSettings
    ) -> tuple[np.ndarray, list[tuple[int, int, float]]]:
        """Every gap, and the row, stock and payout of every write-off in the order of rows."""
        gaps = []
        delistings = []
        is_last_bar = is_missing[1:] > is_missing[:-1]
        for last_bar, stock in np.argwhere(is_last_bar).tolist():
            first = last_bar + 1
            later_bars = np.flatnonzero(~is_missing[first:, stock])
            stop = first + later_bars[0] if len(later_bars) else len(is_missing)
            write_off_row = last_bar + settings.delist_after
            is_halt = stop <= write_off_row
            price = self.closes[last_bar, stock]
            if not is_halt:
                price = settings.delisting_payout(price)
                delistings.append((write_off_row, stock, price))
            elif len(later_bars):
                price = self._opens[stop, stock]
            gaps.append((first, stop, stock, price, is_halt))
        return np.array(gaps, _GAP), sorted(delistings)

    def next_prices(self, row: int) -> tuple[Floats, Bools]:
        """Each symbol's open on `row`, and whether it can be bought.

        A stock without a bar gets the price at which it next trades, or its payout. A stock that
        is not yet listed, or is about to be written off, cannot be bought.
        """
        prices = self._opens[row].copy()
        is_buyable = ~np.isnan(prices)
        gaps = self._gaps_at(row)
        prices[gaps["stock"]] = gaps["price"]
        is_buyable[gaps["stock"]] = gaps["is_halt"]
        return np.fmax(prices, _WORTHLESS), is_buyable

    def eventual_closes(self, row: int) -> Floats:
        """Each symbol's last close up to `row`, or its payout if it is going to be written off."""
        closes: Floats = self.closes[row].copy()
        gaps = self._gaps_at(row)
        write_offs = gaps[~gaps["is_halt"]]
        closes[write_offs["stock"]] = write_offs["price"]
        return closes

    def holding_returns(self, starts: Iterable[int], ends: Iterable[int]) -> Floats:
        """Periods × symbols: the simple return from each start's open to its end's close.

        It is NaN where a stock could not be bought.
        """
        returns = []
        for start, end in zip(starts, ends, strict=True):
            opens, is_buyable = self.next_prices(start)
            returns.append(self.eventual_closes(end) / np.where(is_buyable, opens, np.nan) - 1)
        return np.array(returns).reshape(-1, self.closes.shape[1])

    def delistings(self, after: int, until: int) -> list[tuple[int, int, float]]:
        """The row, stock and payout of each write-off after one row and up to another."""
        first = bisect.bisect_left(self._delistings, (after + 1,))
        stop = bisect.bisect_left(self._delistings, (until + 1,))
        return self._delistings[first:stop]

    def _gaps_at(self, row: int) -> np.ndarray:
        gaps = self._gaps
        return np.asarray(gaps[(gaps["first"] <= row) & (row < gaps["stop"])])
