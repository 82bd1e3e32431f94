"""A Market's prices as an account can get them, through halts and delistings."""

import bisect
from collections.abc import Iterable

import numpy as np

from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.settings.run import DelistingSettings

# Stands in for a price where there is none, so that nothing divides by zero.
_WORTHLESS = 1e-9


class TradingPrices:
    """Last closes, next tradable prices and delistings, as known at the end of `rows`."""

    def __init__(self, market: Market, rows: slice, settings: DelistingSettings) -> None:
        self.market, self.rows = market, rows
        bars = market.close.iloc[: rows.stop]
        missing = np.isnan(bars.to_numpy())
        self.closes: Floats = bars.to_numpy()
        if missing.any():
            self.closes = np.nan_to_num(bars.ffill().to_numpy())
        self._opens = market.open.to_numpy()
        gaps = []
        self._delistings: list[tuple[int, int, float]] = []
        for before, stock in np.argwhere(missing[1:] > missing[:-1]).tolist():
            first, deadline = before + 1, before + settings.delist_after
            returns = np.flatnonzero(~missing[first:, stock])
            stop = first + returns[0] if len(returns) else len(missing)
            price = self.closes[before, stock]
            if deadline < stop:
                price = settings.delisting_payout(price)
                self._delistings.append((deadline, stock, price))
            elif len(returns):
                price = self._opens[stop, stock]
            gaps.append((first, stop, stock, price, stop <= deadline))
        self._delistings.sort()
        kinds = [("first", int), ("stop", int), ("stock", int), ("price", float), ("ends", bool)]
        self._gaps = np.array(gaps, kinds)

    def next_prices(self, row: int) -> tuple[Floats, Bools]:
        """The opens; without a bar, what the stock next trades at or pays out.

        Also says which stocks can be bought: not those unlisted, or about to be written off.
        """
        prices, gaps = self._opens[row].copy(), self._gaps_at(row)
        is_buyable = ~np.isnan(prices)
        prices[gaps["stock"]], is_buyable[gaps["stock"]] = gaps["price"], gaps["ends"]
        return np.fmax(prices, _WORTHLESS), is_buyable

    def eventual_closes(self, row: int) -> Floats:
        """The closes; without a bar, the last one, or the payout if the stock is written off."""
        closes: Floats = self.closes[row].copy()
        gaps = self._gaps_at(row)
        final = gaps[~gaps["ends"]]
        closes[final["stock"]] = final["price"]
        return closes

    def holding_returns(self, starts: Iterable[int], ends: Iterable[int]) -> Floats:
        """From each start's open to its end's close; NaN where a stock could not be bought."""
        returns = []
        for start, end in zip(starts, ends, strict=True):
            opens, is_buyable = self.next_prices(start)
            returns.append(self.eventual_closes(end) / np.where(is_buyable, opens, np.nan) - 1)
        return np.array(returns).reshape(-1, self.closes.shape[1])

    def delistings(self, after: int, until: int) -> list[tuple[int, int, float]]:
        """The row, stock and payout of each write-off after one row and up to another."""
        first, stop = (bisect.bisect_left(self._delistings, (row + 1,)) for row in (after, until))
        return self._delistings[first:stop]

    def _gaps_at(self, row: int) -> np.ndarray:
        gaps = self._gaps
        return np.asarray(gaps[(gaps["first"] <= row) & (row < gaps["stop"])])
