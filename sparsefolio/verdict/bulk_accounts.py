"""Simulates many accounts at once, by the engine's own sizing and cost rules.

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
    """`count` accounts that rebalance on the same sessions, each into different stocks.

    A stock is a column position in the Market, and every table is accounts × holdings. `months`
    is the longest time from one rebalance to the next.
    """

    def __init__(
        self, prices: TradingPrices, settings: AccountSettings, count: int, months: int = 1
    ) -> None:
        self._prices = prices
        self._settings = settings
        self._rules = orders.OrderRules.of(settings).reserving_fees(settings, months)
        # Where each account's row starts in a flattened table of accounts × all symbols.
        self._offsets = np.arange(count)[:, None] * prices.closes.shape[1]
        self._row = prices.rows.start
        self._cash = np.full(count, settings.cash)
        self._stocks: Ints = np.empty((count, 0), np.intp)
        self._shares: Floats = np.empty((count, 0))
        self._has_shorts = False
        market = prices.market
        interest_rates, self._borrow_rate = costs.overnight(
            settings,
            cash=1.0,
            short_value=1.0,
            risk_free=market.risk_free.to_numpy(),
            per_year=market.sessions_per_year,
        )
        self._cash_growth = np.cumprod(1 + interest_rates)

    def rebalance(self, row: int, stocks: Ints, weights: Floats) -> None:
        """Trade to these weights at the open of session `row`, and close all other positions."""
        self._advance(row)
        prices, is_buyable = self._prices.next_prices(row)
        if not is_buyable.all():
            weights = weights * is_buyable.take(stocks)
        traded_stocks, positions = self._with_holdings(stocks)
        width = stocks.shape[1]
        target_weights = np.zeros(traded_stocks.shape)
        target_weights[:, :width] = weights
        shares = np.empty(stocks.shape)
        for batch in _batches(*traded_stocks.shape):
            quotes = self._quotes(row, traded_stocks[batch], prices.take(traded_stocks[batch]))
            held = positions[batch]
            cash = self._cash[batch]
            targets = orders.share_targets(target_weights[batch], held, cash, quotes, self._rules)
            plan = orders.plan_trades(targets, held, quotes, self._rules)
            trades, self._cash[batch] = plan.trades(cash)
            shares[batch] = held[:, :width] + trades[:, :width]
        self._stocks = stocks
        self._shares = shares
        self._has_shorts = bool(weights.min(initial=0) < 0)

    def values(self, row: int) -> Floats:
        """Each account's equity at the close of session `row`."""
        self._advance(row)
        closes = self._prices.closes[row].take(self._stocks)
        return np.asarray(self._cash + orders.totals(self._shares * closes))

    def daily_values(self, first: int, stop: int) -> list[float]:
        """The first account's equity at each close from row `first` to just before `stop`.

        No rebalance may fall within those sessions.
        """
        prices = self._prices
        if self._has_shorts or prices.delistings(first, stop - 1):
            return [float(self.values(row)[0]) for row in range(first, stop)]
        self._advance(first)
        cash = self._cash[0] * self._cash_growth[first:stop] / self._cash_growth[first]
        invested = orders.totals(prices.closes[first:stop, self._stocks[0]] * self._shares[0])
        return list((cash + invested).tolist())

    def _advance(self, row: int) -> None:
        """Move on to session `row`, with the interest, fees and delistings on the way."""
        for payout_row, stock, payout in self._prices.delistings(self._row, row):
            self._accrue(payout_row)
            is_delisted = self._stocks == stock
            self._cash = self._cash + orders.totals(self._shares * is_delisted) * payout
            self._shares = self._shares * ~is_delisted
        self._accrue(row)

    def _accrue(self, row: int) -> None:
        """Book the interest and the borrow fees of the nights up to session `row`."""
        growth = self._cash_growth
        since = self._row
        self._cash = self._cash * (growth[row] / growth[since])
        if self._has_shorts and row > since:
            # Each night's close is compounded to `row`, so that no loop over sessions is needed.
            growth_to_row = growth[row] / growth[since + 1 : row + 1]
            summed_closes = growth_to_row @ self._prices.closes[since:row]
            short_values = np.minimum(self._shares, 0) * summed_closes.take(self._stocks)
            self._cash += self._borrow_rate * orders.totals(short_values)
        self._row = row

    def _with_holdings(self, stocks: Ints) -> tuple[Ints, Floats]:
        """Each account's `stocks` followed by its other holdings, and the shares held of each.

        Rows are padded with stock 0 and no shares.
        """
        count, width = stocks.shape
        # For each account and symbol: its place among `stocks`, counted from 1, or else 0.
        place_of = np.zeros(count * self._prices.closes.shape[1], np.min_scalar_type(width))
        place_of[stocks + self._offsets] = np.arange(1, width + 1, dtype=place_of.dtype)
        places = place_of.take(self._stocks + self._offsets)
        is_dropped = places == 0
        # A holding that stays takes its place among `stocks`, and the others follow in turn.
        columns = np.where(is_dropped, width + is_dropped.cumsum(axis=1), places) - 1
        full_width = columns.max(initial=width - 1) + 1
        cells = columns + np.arange(count)[:, None] * full_width

        all_stocks = np.zeros((count, full_width), np.intp)
        all_stocks[:, :width] = stocks
        all_stocks.ravel()[cells] = self._stocks
        shares = np.zeros((count, full_width))
        shares.ravel()[cells] = self._shares
        return all_stocks, shares

    def _quotes(self, row: int, stocks: Ints, prices: Floats) -> costs.Quotes:
        return costs.Quotes(prices, costs.UNLIMITED, self._outlay(row, stocks, prices))

    def _outlay(self, row: int, stocks: Ints, prices: Floats) -> orders.Outlay:
        """The function that gives the cash which orders in these stocks take, with all costs."""
        settings = self._settings
        volume = self._prices.market.volume
        if volume is None or not settings.impact_bps:
            # Without market impact, the volumes are not read.
            return lambda shares: costs.outlays(settings, shares, prices, volumes=prices)
        volumes = np.nan_to_num(volume.to_numpy()[row]).take(stocks)
        cap = settings.volume_cap or 1.0

        def outlay(shares: Floats) -> Floats:
            # The engine spreads a large order over sessions, so its impact stops at the cap.
            return costs.outlays(
                settings, shares, prices, np.maximum(volumes, np.abs(shares) / cap)
            )

        return outlay


def _batches(accounts: int, stocks: int) -> list[slice]:
    size = max(_CACHED_NUMBERS // max(stocks, 1), 1)
    return [slice(first, first + size) for first in range(0, accounts, size)]
