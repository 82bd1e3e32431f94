"""Many accounts at once, by the engine's own sizing and cost rules.

One simplification: an order that the engine would spread over sessions is done on the
rebalance day, at the price at which its stock next trades.
"""

import numpy as np

from sparsefolio.brokers import costs
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies import orders
from sparsefolio.verdict.tape import Tape


class Accounts:
    """Stocks are column positions in the Market; every table is accounts × holdings."""

    def __init__(self, tape: Tape, settings: AccountSettings, count: int) -> None:
        self._tape = tape
        self._settings = settings
        self._offsets = np.arange(count)[:, None] * tape.closes.shape[1]
        self._row = 0
        self._cash = np.full(count, settings.cash)
        self._stocks: Ints = np.empty((count, 0), np.intp)
        self._shares: Floats = np.empty((count, 0))

    def rebalance(self, row: int, stocks: Ints, weights: Floats) -> None:
        """Trade at the open of session `row`."""
        self._advance(row)
        prices, is_buyable = self._tape.next_prices(row)
        fractional = self._settings.fractional
        old, held = self._stocks, self._shares
        old_prices, new_prices = prices.take(old), prices.take(stocks)
        equity = self._cash + orders.totals(held * old_prices)
        kept_new, kept_old = self._matches(stocks)
        shares = np.zeros(stocks.shape)
        shares.ravel()[kept_new] = held.take(kept_old)
        targets = weights * equity[:, None] * (is_buyable / prices).take(stocks)
        old_targets = np.zeros(old.shape)
        old_targets.ravel()[kept_old] = targets.take(kept_new)

        sell = self._outlay(row, old, old_prices)
        buy = self._outlay(row, stocks, new_prices)
        budget = self._cash - orders.totals(sell(np.minimum(old_targets - held, 0)))
        wanted = orders.affordable(np.maximum(targets - shares, 0), budget, buy)
        sales = orders.shares_to_sell(old_targets, held, old_prices, fractional)
        cash = self._cash - orders.totals(sell(-sales))
        buys = orders.paid_for(wanted, cash, buy, new_prices, fractional)
        shares.ravel()[kept_new] -= sales.take(kept_old)
        self._cash = cash - orders.totals(buy(buys))
        self._stocks, self._shares = stocks, shares + buys

    def values(self, row: int) -> Floats:
        """Each account's equity at the close of session `row`."""
        self._advance(row)
        closes = self._tape.closes[row].take(self._stocks)
        return np.asarray(self._cash + orders.totals(self._shares * closes))

    def _advance(self, row: int) -> None:
        """Move on to session `row`, writing off what was delisted on the way."""
        for stock, payout in self._tape.delistings(self._row, row):
            holders = self._stocks == stock
            self._cash = self._cash + orders.totals(self._shares * holders) * payout
            self._shares = self._shares * ~holders
        self._row = row

    def _matches(self, stocks: Ints) -> tuple[Ints, Ints]:
        """Flat positions, in `stocks` and in the holdings, of the stocks that both have."""
        count, width = self._stocks.shape
        slots = np.zeros(count * self._tape.closes.shape[1], np.min_scalar_type(width))
        slots[self._stocks + self._offsets] = np.arange(1, width + 1, dtype=slots.dtype)
        found = slots.take(stocks + self._offsets).ravel()
        kept = np.flatnonzero(found > 0)
        return kept, kept // max(stocks.shape[1], 1) * width + found[kept] - 1

    def _outlay(self, row: int, stocks: Ints, prices: Floats) -> orders.Outlay:
        settings = self._settings
        if self._tape.volumes is None or not settings.impact_bps:
            return lambda shares: costs.outlays(settings, shares, prices, prices)
        volumes = np.nan_to_num(self._tape.volumes[row]).take(stocks)
        cap = settings.volume_cap or 1.0
        return lambda shares: costs.outlays(
            settings, shares, prices, np.maximum(volumes, np.abs(shares) / cap)
        )
