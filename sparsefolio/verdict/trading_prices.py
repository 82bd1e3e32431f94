"""A Market's prices in the form that bulk accounts trade on."""

import bisect

import numpy as np

from sparsefolio.brokers.costs import delisting_payout
from sparsefolio.decisions.period import Period
from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.settings.run import AccountSettings

# Stands in for a price where there is none, so that nothing divides by zero.
_WORTHLESS = 1e-9


class TradingPrices:
    """Last closes, next tradable prices and delistings, up to the period's end."""

    def __init__(self, market: Market, period: Period, account: AccountSettings) -> None:
        bars = market.close.iloc[: period.last + 1]
        missing = np.isnan(bars.to_numpy())
        self.closes: Floats = np.nan_to_num(bars.ffill().to_numpy())
        self.volumes = None if market.volume is None else market.volume.to_numpy()
        self.first_row = period.first
        interest = market.risk_free.to_numpy()[: period.last + 1] * account.cash_interest
        self.cash_growth: Floats = np.cumprod(1 + interest)
        self._opens = market.open.to_numpy()
        gaps: list[tuple[int, int, int, float, bool]] = []
        self._delistings: list[tuple[int, int, float]] = []
        for before, stock in zip(*np.nonzero(missing[1:] & ~missing[:-1]), strict=True):
            first, deadline = before + 1, before + account.delist_after
            returns = np.flatnonzero(~missing[first:, stock])
            stop = first + returns[0] if len(returns) else len(missing)
            price = self.closes[before, stock]
            if deadline < stop:
                price = delisting_payout(account, price)
                self._delistings.append((deadline, stock, price))
            elif len(returns):
                price = self._opens[stop, stock]
            gaps.append((first, stop, stock, price, stop <= deadline))
        self._delistings.sort()
        self._gaps = np.array(gaps).reshape(-1, 5)

    def next_prices(self, row: int) -> tuple[Floats, Bools]:
        """The opens; without a bar, what the stock next trades at or pays out.

        Also says which stocks can be bought: not those unlisted, or about to be written off.
        """
        prices = self._opens[row].copy()
        is_buyable = ~np.isnan(prices)
        first, stop = self._gaps.T[:2]
        stocks, eventual, survives = self._gaps[(first <= row) & (row < stop)].T[2:]
        prices[stocks.astype(np.intp)], is_buyable[stocks.astype(np.intp)] = eventual, survives
        return np.fmax(prices, _WORTHLESS), is_buyable

    def eventual_closes(self, row: int) -> Floats:
        """The closes; without a bar, the last one, or the payout if the stock is written off."""
        closes: Floats = self.closes[row].copy()
        first, stop, _, _, survives = self._gaps.T
        stocks, payouts = self._gaps[(first <= row) & (row < stop) & (survives == 0)].T[2:4]
        closes[stocks.astype(np.intp)] = payouts
        return closes

    def delistings(self, after: int, until: int) -> list[tuple[int, int, float]]:
        """The row, stock and payout of each write-off after one row and up to another."""
        first, stop = (bisect.bisect_left(self._delistings, (row + 1,)) for row in (after, until))
        return self._delistings[first:stop]
