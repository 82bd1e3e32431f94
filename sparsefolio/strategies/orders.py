"""Order planning: from target weights to signed share counts that the cash can pay for.

Symbols run along the last axis; any axes before it are separate accounts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsefolio.brokers.costs import BASIS_POINT, UNLIMITED, Quotes
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.settings.run import AccountSettings, TradeSettings

Outlay = Callable[[Floats], Floats]

# Left unspent, so that the broker's own rounding cannot refuse the last buy.
_CASH_MARGIN = 1e-11
_SMALLEST_FRACTIONAL_TRADE = 0.01


class OrderRules(NamedTuple):
    """Which orders can be placed. `decimals` limits a fraction of a share.

    `board_lots` has each symbol's lot size; a size of 1 restricts nothing. `fee_reserve` is the
    cash that buys leave for borrow fees, as a share of the short positions' value.
    """

    fractional: bool
    min_trade: float = 0.0
    decimals: int | None = None
    board_lots: Floats | None = None
    fee_reserve: float = 0.0

    @classmethod
    def of(cls, settings: TradeSettings, decimals: int | None = None) -> "OrderRules":
        return cls(settings.fractional, settings.min_trade, decimals)

    def reserving_fees(self, account: AccountSettings, months: int) -> "OrderRules":
        """These rules with a reserve for `months` of borrow fees, even if the shorts double."""
        return self._replace(fee_reserve=2 * account.borrow_bps * BASIS_POINT * months / 12)

    def reserve(self, shares: Floats, prices: Floats) -> Floats | float:
        """The cash to keep for the borrow fees on these positions."""
        if not self.fee_reserve or shares.min(initial=0) >= 0:
            return 0.0
        return -self.fee_reserve * totals(np.minimum(shares, 0) * prices)

    def lots(self, shares: Floats, prices: Floats) -> Floats:
        """`shares` rounded down to what can be ordered; 0 if they are negative or too few."""
        smallest = self.min_trade
        if (lot := self.board_lots) is not None:
            shares = np.where(lot > 1, np.floor(shares / lot) * lot, shares)
        if self.fractional:
            smallest = max(smallest, _SMALLEST_FRACTIONAL_TRADE)
            if self.decimals is not None:
                shares = np.floor(shares * 10**self.decimals) / 10**self.decimals
        else:
            shares = np.floor(np.maximum(shares, 0))
        return np.where(shares * prices >= smallest, shares, 0.0) if smallest else shares

    def due(self, targets: Floats, held: Floats, prices: Floats) -> Floats:
        """The signed orders that meet the targets. An exit sells every share, unrounded."""
        change = targets - held
        return np.where(targets == 0, change, np.copysign(self.lots(abs(change), prices), change))


class Plan(NamedTuple):
    """One session's trades. The sales go first, and their cash pays for the buys.

    Attributes:
        due: The signed orders that would meet the targets.
        possible: As much of those as the session's volume allows.
        sales: The sales among these, as negative shares, and `proceeds` what they bring in.
        wanted: The possible buys before rounding.
        covers: The part of those that closes short positions; None if there are none.
        reserve: The cash to leave for borrow fees.
    """

    due: Floats
    possible: Floats
    sales: Floats
    proceeds: Floats
    wanted: Floats
    quotes: Quotes
    rules: OrderRules
    covers: Floats | None = None
    reserve: Floats | float = 0.0

    def buys(self, cash: Floats) -> tuple[Floats, Floats]:
        """The buys, scaled down together where the `cash` after the sales falls short.

        Also gives the cash that is then left.
        """
        outlay = self.quotes.outlay
        buys = np.maximum(self.possible, 0)
        spent = totals(outlay(buys))
        free = cash - self.reserve
        lacks_cash = spent > free * (1 - _CASH_MARGIN)
        if lacks_cash.any():
            # Scaling the unrounded amounts keeps a slight shortfall from costing each buy a share.
            budget = np.where(lacks_cash, free, np.inf)
            scaled = affordable(self.wanted * (buys > 0), budget, outlay, self.covers)
            buys = self.rules.lots(scaled, self.quotes.prices)
            if self.covers is not None:
                buys = np.maximum(buys, self.covers)
            spent = totals(outlay(buys))
        return buys, cash - spent

    def trades(self, cash: Floats) -> tuple[Floats, Floats]:
        """The signed shares and the cash left, if every sale fills as quoted."""
        buys, left = self.buys(cash + self.proceeds)
        return self.sales + buys, left


def share_targets(
    weights: Floats,
    held: Floats,
    cash: Floats,
    quotes: Quotes,
    rules: OrderRules,
    unchanged: Bools | None = None,
) -> Floats:
    """Unrounded share counts, with the buys scaled together to the cash left after all costs."""
    equity = np.maximum(cash + totals(held * quotes.prices), 0)
    change = weights * equity[..., None] / quotes.prices - held
    if unchanged is not None:
        change[unchanged] = 0
    if rules.min_trade:
        change[(abs(change) * quotes.prices < rules.min_trade) & (weights != 0)] = 0
    sales = np.minimum(change, 0)
    buys = change - sales
    outlay = quotes.eventual_outlay
    budget = cash - totals(outlay(sales)) - rules.reserve(held + change, quotes.prices)
    return held + sales + affordable(buys, budget, outlay, _covers(buys, held))


def plan_trades(targets: Floats, held: Floats, quotes: Quotes, rules: OrderRules) -> Plan:
    """The orders toward `targets`: for backtests, chance, `orders` and paper accounts alike."""
    possible = due = rules.due(targets, held, quotes.prices)
    wanted = targets - held
    if quotes.capacity is not UNLIMITED:
        # An exit is not held to --min-trade, also where it takes several sessions.
        for_exits = rules._replace(min_trade=0).lots(quotes.capacity, quotes.prices)
        limit = np.where(targets == 0, for_exits, rules.lots(quotes.capacity, quotes.prices))
        possible = np.clip(due, -limit, limit)
        wanted = np.minimum(wanted, limit)
    sales = np.minimum(possible, 0)
    outlays = quotes.outlay(sales)
    if outlays.max(initial=0) > 0:
        # On a user's broker, a fee can exceed a tiny sale's value and overdraw the account.
        sales[outlays > 0] = 0
        outlays = np.minimum(outlays, 0)
    covers = _covers(possible, held)
    reserve = rules.reserve(targets, quotes.prices)
    return Plan(due, possible, sales, -totals(outlays), wanted, quotes, rules, covers, reserve)


def _covers(trades: Floats, held: Floats) -> Floats | None:
    """The part of the trades that buys back short positions; None if nothing is short."""
    if held.min(initial=0) >= 0:
        return None
    return np.asarray(np.maximum(np.minimum(trades, -held), 0))


def affordable(buys: Floats, cash: Floats, outlay: Outlay, covers: Floats | None = None) -> Floats:
    """`buys`, scaled down together until their outlay is within `cash`.

    Their part that `covers` short positions is a debt, which is paid whatever the cash.
    """
    if covers is not None:
        owed = outlay(covers)
        rest = affordable(
            buys - covers, cash - totals(owed), lambda more: outlay(covers + more) - owed
        )
        return covers + rest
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


def totals(amounts: Floats) -> Floats:
    """Each account's sum. Over so short an axis, einsum is several times quicker than `sum`."""
    return np.asarray(np.einsum("...i->...", amounts))
