"""Many accounts at once, by the engine's own sizing and cost rules.

Two simplifications: an order that the engine would spread over sessions is done on the
rebalance day, at the price at which its stock next trades; and there are no margin calls.
"""

import numpy as np

from sparsefolio.brokers import costs
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies import orders

# Accounts are traded in batches whose tables fit the processor's cache.
_CACHED_NUMBERS = 10_000


class BulkAccounts:
    """Stocks are column positions in the Market; every table is accounts × holdings.

    `months` is the longest time from one rebalance to the next.
    """

    def __init__(
        self, prices: TradingPrices, settings: AccountSettings, count: int, months: int = 1
    ) -> None:
        self._prices, self._settings = prices, settings
        self._rules = orders.OrderRules.of(settings).reserving_fees(settings, months)
        self._offsets = np.arange(count)[:, None] * prices.closes.shape[1]
        self._row = prices.rows.start
        self._cash = np.full(count, settings.cash)
        self._stocks: Ints = np.empty((count, 0), np.intp)
        self._shares: Floats = np.empty((count, 0))
        market = prices.market
        interest, fee = costs.overnight(
            settings, 1.0, 1.0, market.risk_free.to_numpy(), market.sessions_per_year
        )
        self._growth, self._fee = np.cumprod(1 + interest), fee
        self._has_shorts = False

    def rebalance(self, row: int, stocks: Ints, weights: Floats) -> None:
        """Trade at the open of session `row`."""
        self._advance(row)
        prices, is_buyable = self._prices.next_prices(row)
        weights = weights if is_buyable.all() else weights * is_buyable.take(stocks)
        listed, held = self._with_holdings(stocks)
        width, rules = stocks.shape[1], self._rules
        wanted, shares = np.zeros(listed.shape), np.empty(stocks.shape)
        wanted[:, :width] = weights
        for some in _batches(*listed.shape):
            quotes = self._quotes(row, listed[some], prices.take(listed[some]))
            own, cash = held[some], self._cash[some]
            targets = orders.share_targets(wanted[some], own, cash, quotes, rules)
            trades, self._cash[some] = orders.plan_trades(targets, own, quotes, rules).trades(cash)
            shares[some] = own[:, :width] + trades[:, :width]
        self._stocks, self._shares = stocks, shares
        self._has_shorts = bool(weights.min(initial=0) < 0)

    def values(self, row: int) -> Floats:
        """Each account's equity at the close of session `row`."""
        self._advance(row)
        closes = self._prices.closes[row].take(self._stocks)
        return np.asarray(self._cash + orders.totals(self._shares * closes))

    def daily_values(self, first: int, stop: int) -> list[float]:
        """The first account's equity at each close of some sessions without a rebalance."""
        prices = self._prices
        if self._has_shorts or prices.delistings(first, stop - 1):
            return [float(self.values(row)[0]) for row in range(first, stop)]
        self._advance(first)
        cash = self._cash[0] * self._growth[first:stop] / self._growth[first]
        invested = orders.totals(prices.closes[first:stop, self._stocks[0]] * self._shares[0])
        return list((cash + invested).tolist())

    def _advance(self, row: int) -> None:
        """Move on to session `row`, with the interest, fees and delistings on the way."""
        for paid, stock, payout in self._prices.delistings(self._row, row):
            self._accrue(paid)
            holders = self._stocks == stock
            self._cash = self._cash + orders.totals(self._shares * holders) * payout
            self._shares = self._shares * ~holders
        self._accrue(row)

    def _accrue(self, row: int) -> None:
        """Each night's fee is compounded to `row`, so that no loop over sessions is needed."""
        growth, since = self._growth, self._row
        self._cash = self._cash * (growth[row] / growth[since])
        if self._has_shorts and row > since:
            nights = growth[row] / growth[since + 1 : row + 1] @ self._prices.closes[since:row]
            lent = np.minimum(self._shares, 0) * nights.take(self._stocks)
            self._cash += self._fee * orders.totals(lent)
        self._row = row

    def _with_holdings(self, stocks: Ints) -> tuple[Ints, Floats]:
        """`stocks` and then the present holdings, with the shares held. Each counts once."""
        count, width = stocks.shape
        slots = np.zeros(count * self._prices.closes.shape[1], np.min_scalar_type(width))
        slots[stocks + self._offsets] = np.arange(1, width + 1, dtype=slots.dtype)
        found = slots.take(self._stocks + self._offsets)
        leaves = found == 0
        # A holding that stays takes its place among `stocks`, and the others follow in turn.
        places = np.where(leaves, width + leaves.cumsum(axis=1), found) - 1
        columns = places.max(initial=width - 1) + 1
        places += np.arange(count)[:, None] * columns
        listed, held = np.zeros((count, columns), np.intp), np.zeros((count, columns))
        listed[:, :width] = stocks
        listed.ravel()[places], held.ravel()[places] = self._stocks, self._shares
        return listed, held

    def _quotes(self, row: int, stocks: Ints, prices: Floats) -> costs.Quotes:
        return costs.Quotes(prices, costs.UNLIMITED, self._outlay(row, stocks, prices))

    def _outlay(self, row: int, stocks: Ints, prices: Floats) -> orders.Outlay:
        settings, traded = self._settings, self._prices.market.volume
        if traded is None or not settings.impact_bps:
            return lambda shares: costs.outlays(settings, shares, prices, prices)
        volumes = np.nan_to_num(traded.to_numpy()[row]).take(stocks)
        cap = settings.volume_cap or 1.0
        return lambda shares: costs.outlays(
            settings, shares, prices, np.maximum(volumes, np.abs(shares) / cap)
        )


def _batches(accounts: int, stocks: int) -> list[slice]:
    size = max(_CACHED_NUMBERS // max(stocks, 1), 1)
    return [slice(first, first + size) for first in range(0, accounts, size)]
