"""Where the ledger's holdings and Alpaca's differ, and how each difference is settled."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sparsefolio.brokers.alpaca.market_data import Split
from sparsefolio.brokers.alpaca.trading import alpaca_symbol
from sparsefolio.paper.alpaca.order_tracker import DECIMALS
from sparsefolio.paper.ledger import Fill, Ledger

_SAME_SHARES = 1e-6


@dataclass(frozen=True)
class Mismatch:
    """`ratio` is that of the splits since the stock was last traded or checked."""

    symbol: str
    expected: float
    actual: float
    ratio: float

    @property
    def is_applied_split(self) -> bool:
        return self.ratio != 1 and abs(self.actual - self.expected * self.ratio) < _SAME_SHARES

    def __str__(self) -> str:
        if self.is_applied_split:
            return (
                f"{self.symbol} split {self.ratio:g} for 1, and Alpaca now holds {self.actual:,.9g}"
            )
        if self.ratio != 1:
            return (
                f"{self.symbol} split {self.ratio:g} for 1, but Alpaca holds {self.actual:,.9g} "
                f"shares, not {self.expected * self.ratio:,.9g}"
            )
        return f"Alpaca holds {self.actual:,.9g} shares of {self.symbol}, not {self.expected:,.9g}"


def find_mismatches(
    ledger: Ledger, at_broker: Mapping[str, float], splits: Sequence[Split]
) -> list[Mismatch]:
    state, found = ledger.state, []
    for symbol, own in sorted(state.positions.items()):
        unseen = [
            s.ratio for s in splits if s.symbol == symbol and s.date > state.splits_checked[symbol]
        ]
        expected = own.shares + state.foreign.get(symbol, 0.0)
        actual = at_broker.get(alpaca_symbol(symbol), 0.0)
        if unseen or abs(actual - expected) > _SAME_SHARES:
            found.append(Mismatch(symbol, expected, actual, math.prod(unseen)))
    return found


def accept(ledger: Ledger, mismatch: Mismatch, today: dt.date) -> str:
    """Take Alpaca's count. Extra shares are someone else's; missing ones count as sold."""
    state, symbol = ledger.state, mismatch.symbol
    own, foreign = state.positions[symbol], state.foreign.get(symbol, 0.0)
    state.splits_checked[symbol] = today
    own.mark /= mismatch.ratio
    if symbol in state.rebalance.targets:
        state.rebalance.targets[symbol] *= mismatch.ratio
    detail = str(mismatch)
    # A split that Alpaca did apply may still be short by a fraction that it paid out.
    if mismatch.ratio != 1 and abs(mismatch.actual - mismatch.expected * mismatch.ratio) < 1:
        own.shares, own.cost = own.shares * mismatch.ratio, own.cost / mismatch.ratio
        foreign *= mismatch.ratio
    elif mismatch.ratio != 1:
        change = own.shares * own.mark * (1 - mismatch.ratio)
        detail += f"; the equity changes by about {change:+,.2f}, which no real account would see"
    kept = round(min(own.shares, max(mismatch.actual - foreign, 0.0)), DECIMALS)
    state.foreign[symbol] = mismatch.actual - kept
    if own.shares - kept > _SAME_SHARES:
        detail += f"; {own.shares - kept:,.9g} count as sold at {own.mark:,.4f}"
        release(ledger, symbol, own.shares - kept, own.mark, today)
    else:
        own.shares = kept
    ledger.note(today, symbol, "split" if mismatch.is_applied_split else "mismatch", detail)
    return detail


def release(ledger: Ledger, symbol: str, shares: float, price: float, today: dt.date) -> None:
    """Turn shares into cash in the ledger alone."""
    state = ledger.state
    own = state.positions[symbol]
    own.shares = round(own.shares - shares, DECIMALS)
    state.cash += shares * price
    state.rebalance.targets.pop(symbol, None)
    ledger.add("trades", [Fill(today, symbol, -shares, price, 0.0, None)])
    if not own.shares:
        del state.positions[symbol]
        state.rebalance.halted.discard(symbol)
