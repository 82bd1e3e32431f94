"""Many accounts at once, by the engine's own sizing and cost rules.

One simplification: an order that the engine would spread over sessions is done on the
rebalance day, at the price at which its stock next trades.
"""

import numpy as np

from sparsefolio.brokers import costs
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies import orders
from sparsefolio.verdict.trading_prices import TradingPrices


class BulkAccounts:
    """Stocks are column positions in the Market; every table is accounts × holdings."""

    def __init__(self, prices: TradingPrices, settings: AccountSettings, count: int) -> None:
        self._prices = prices
        self._settings = settings
        self._offsets = np.arange(count)[:, None] * prices.closes.shape[1]
        self._row = prices.first_row - 1
        self._cash = np.full(count, settings.cash)
        self._stocks: Ints = np.empty((count, 0), np.intp)
        self._shares: Floats = np.empty((count, 0))

    def rebalance(self, row: int, stocks: Ints, weights: Floats) -> None:
        """Trade at the open of session `row`."""
        self._advance(row)
        prices, is_buyable = self._prices.next_prices(row)
        fractional = self._settings.fractional
        old, held = self._stocks, self._shares
        kept_new, kept_old = self._matches(stocks)
        shares = np.zeros(stocks.shape)
        shares.ravel()[kept_new] = held.take(kept_old)
        weights = weights if is_buyable.all() else weights * is_buyable.take(stocks)
        old_weights = np.zeros(old.shape)
        old_weights.ravel()[kept_old] = weights.take(kept_new)

        sell, buy = (self._quotes(row, some, prices.take(some)) for some in (old, stocks))
        targets, wanted = orders.size_to_cash(
            self._cash,
            orders.Allocation(old_weights, held, sell),
            orders.Allocation(weights, shares, buy),
        )
        sales = orders.shares_to_sell(targets, held, sell.prices, fractional)
        cash = self._cash - orders.totals(sell.outlay(-sales))
        buys = orders.paid_for(wanted, cash, buy.outlay, buy.prices, fractional)
        shares.ravel()[kept_new] -= sales.take(kept_old)
        self._cash = cash - orders.totals(buy.outlay(buys))
        self._stocks, self._shares = stocks, shares + buys

    def values(self, row: int) -> Floats:
        """Each account's equity at the close of session `row`."""
        self._advance(row)
        closes = self._prices.closes[row].take(self._stocks)
        return np.asarray(self._cash + orders.totals(self._shares * closes))

    def daily_values(self, first: int, stop: int) -> list[float]:
        """The first account's equity at each close of some sessions without a rebalance."""
        prices = self._prices
        if prices.delistings(first, stop - 1):
            return [float(self.values(row)[0]) for row in range(first, stop)]
        self._advance(first)
        cash = self._cash[0] * prices.cash_growth[first:stop] / prices.cash_growth[first]
        invested = orders.totals(prices.closes[first:stop, self._stocks[0]] * self._shares[0])
        return list((cash + invested).tolist())

    def _advance(self, row: int) -> None:
        """Move on to session `row`, with the interest and the delistings on the way."""
        growth = self._prices.cash_growth
        self._cash = self._cash * (growth[row] / growth[self._row])
        for paid, stock, payout in self._prices.delistings(self._row, row):
            payout *= growth[row] / growth[paid]
            holders = self._stocks == stock
            self._cash = self._cash + orders.totals(self._shares * holders) * payout
            self._shares = self._shares * ~holders
        self._row = row

    def _matches(self, stocks: Ints) -> tuple[Ints, Ints]:
        """Flat positions, in `stocks` and in the holdings, of the stocks that both have."""
        count, width = self._stocks.shape
        slots = np.zeros(count * self._prices.closes.shape[1], np.min_scalar_type(width))
        slots[self._stocks + self._offsets] = np.arange(1, width + 1, dtype=slots.dtype)
        found = slots.take(stocks + self._offsets).ravel()
        kept = np.flatnonzero(found > 0)
        return kept, kept // max(stocks.shape[1], 1) * width + found[kept] - 1

    def _quotes(self, row: int, stocks: Ints, prices: Floats) -> costs.Quotes:
        return costs.Quotes(prices, costs.UNLIMITED, self._outlay(row, stocks, prices))

    def _outlay(self, row: int, stocks: Ints, prices: Floats) -> orders.Outlay:
        settings = self._settings
        if self._prices.volumes is None or not settings.impact_bps:
            return lambda shares: costs.outlays(settings, shares, prices, prices)
        volumes = np.nan_to_num(self._prices.volumes[row]).take(stocks)
        cap = settings.volume_cap or 1.0
        return lambda shares: costs.outlays(
            settings, shares, prices, np.maximum(volumes, np.abs(shares) / cap)
        )
