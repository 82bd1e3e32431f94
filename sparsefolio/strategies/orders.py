"""Order planning: from target weights to share counts that the cash can pay for.

Symbols run along the last axis; any axes before it are separate accounts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsefolio.brokers.costs import Quotes
from sparsefolio.numerics.arrays import Floats

Outlay = Callable[[Floats], Floats]

# Left unspent, so that the broker's own rounding cannot refuse the last buy.
_CASH_MARGIN = 1e-11
_SMALLEST_TRADE = 0.01


class Allocation(NamedTuple):
    """Some stocks' target weights, the shares held of them, and their quotes."""

    weights: Floats
    held: Floats
    quotes: Quotes

    def change(self, equity: Floats) -> Floats:
        return self.weights * equity[..., None] / self.quotes.prices - self.held


def size_to_cash(cash: Floats, holdings: Allocation, picks: Allocation) -> tuple[Floats, Floats]:
    """Unrounded share targets for `holdings` after the sales, and the buys of `picks`.

    The buys are scaled together to the cash left after all costs. The two may list the same
    stocks; thousands of accounts at once are quicker with a short list for each.
    """
    equity = cash + totals(holdings.held * holdings.quotes.prices)
    sales = np.minimum(holdings.change(equity), 0)
    budget = cash - totals(holdings.quotes.eventual_outlay(sales))
    buys = affordable(np.maximum(picks.change(equity), 0), budget, picks.quotes.eventual_outlay)
    return np.where(holdings.weights > 0, holdings.held + sales, 0.0), buys


def shares_to_sell(targets: Floats, held: Floats, prices: Floats, fractional: bool) -> Floats:
    """How far above their targets the holdings are. An exit leaves nothing behind."""
    return np.where(targets > 0, lots(held - targets, prices, fractional), held)


def paid_for(
    wanted: Floats, cash: Floats, outlay: Outlay, prices: Floats, fractional: bool
) -> Floats:
    """The orders for `wanted` shares, scaled down together where `cash` falls short."""
    rounded = lots(wanted, prices, fractional)
    short = totals(outlay(rounded)) > cash * (1 - _CASH_MARGIN)
    if not short.any():
        return rounded
    # Scaling the unrounded amounts keeps a slight shortfall from costing each buy a share.
    scaled = affordable(np.where(rounded > 0, wanted, 0.0), np.where(short, cash, np.inf), outlay)
    return lots(scaled, prices, fractional)


def affordable(buys: Floats, cash: Floats, outlay: Outlay) -> Floats:
    """`buys`, scaled down together until their outlay is within `cash`."""
    budget = np.maximum(cash, 0) * (1 - _CASH_MARGIN)
    margin = _CASH_MARGIN
    while True:
        spent = totals(outlay(buys))
        over = spent > budget
        if not over.any():
            return buys
        # Fixed fees do not shrink with the order, so the steps must grow to be sure to end.
        scale = np.where(over, budget / np.where(over, spent, 1) * max(1 - margin, 0), 1)
        buys = buys * scale[..., None]
        margin *= 2


def lots(shares: Floats, prices: Floats, fractional: bool) -> Floats:
    """The part of `shares` that makes an order: whole shares, or at least a cent's worth."""
    if fractional:
        return np.where(shares * prices >= _SMALLEST_TRADE, shares, 0.0)
    return np.floor(np.maximum(shares, 0))


def totals(amounts: Floats) -> Floats:
    """Each account's sum; several times quicker than `sum` over so short an axis."""
    return np.asarray(np.einsum("...i->...", amounts))
