"""Which flagged bars a strategy held a stock through, and what they did to its return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.feeds.assembly.quality import Flaw, find_flaws
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.notices import Notice, grave, minor
from sparsefolio.numerics.arrays import Bools, Floats, Ints

# Effects on equity from which a warning is given, is of normal severity, and is grave.
_NOTICEABLE = 1e-4
_NORMAL = 0.01
_GRAVE = 0.05


@dataclass(frozen=True)
class FlaggedBars:
    """The flaws in the data that fell on a strategy's positions.

    Attributes:
        effects: Each flaw, with the position's gain over its bars as a share of equity.
        together: The fraction by which the final equity is higher than without those gains.
    """

    effects: list[tuple[Flaw, float]]
    together: float

    def warnings(self, name: str) -> list[str]:
        cases = [
            f"{flaw.symbol} on {flaw.start:%Y-%m-%d} ({flaw.kind}, {effect:+.2%} of equity)"
            for flaw, effect in sorted(self.effects, key=lambda pair: -abs(pair[1]))
            if abs(effect) >= _NOTICEABLE
        ]
        if not cases:
            return []
        total = f"{self.together:+.2%}" if abs(self.together) >= _NOTICEABLE else "next to nothing"
        text = (
            f"{name} held stocks through flagged bars, which changed its final equity by "
            f"{total}: {listing(cases, 3)}. Real crashes look the same as bad data; "
            "see events.csv, and leave a symbol out with --exclude."
        )
        if abs(self.together) >= _GRAVE:
            return [grave(text, "flagged-bars")]
        if abs(self.together) >= _NORMAL:
            return [Notice(text, "flagged-bars")]
        return [minor(text, "flagged-bars")]

    def added_to(self, events: pd.DataFrame) -> pd.DataFrame:
        """The table of events, with a row added for each flaw."""
        rows = [
            (
                flaw.start,
                flaw.symbol,
                "flagged",
                f"{flaw.kind}: {flaw.detail}; {effect:+.2%} of equity",
            )
            for flaw, effect in self.effects
        ]
        flagged = pd.DataFrame(rows, columns=events.columns).astype(events.dtypes.to_dict())
        return pd.concat([events, flagged]).sort_values("date", kind="stable", ignore_index=True)


def flagged_bars_of(market: Market, account: Account) -> FlaggedBars:
    sessions = account.equity.index
    equity = np.maximum(account.equity["equity"].to_numpy(), 1e-9)
    trades = account.trades
    symbols = trades["symbol"].to_numpy(dtype=str)
    rows = sessions.get_indexer(pd.Index(trades["date"]))
    shares = trades["shares"].to_numpy()
    prices = trades["price"].to_numpy()
    flaws_by_symbol: dict[str, list[Flaw]] = {}
    for flaw in find_flaws(market, set(symbols.tolist())):
        flaws_by_symbol.setdefault(flaw.symbol, []).append(flaw)

    effects = []
    flagged_gains = np.zeros(len(sessions))
    for symbol, flaws in flaws_by_symbol.items():
        closes = market.close[symbol].ffill().loc[sessions[0] : sessions[-1]].to_numpy()
        in_symbol = symbols == symbol
        gains, is_held = _daily_gains(
            np.nan_to_num(closes), rows[in_symbol], shares[in_symbol], prices[in_symbol]
        )
        gains[1:] /= equity[:-1]
        is_flagged = np.zeros(len(sessions), bool)
        for flaw in flaws:
            span = _affected_rows(flaw, sessions)
            if is_held[span].any():
                effects.append((flaw, float(gains[span].sum())))
                is_flagged[span] = True
        flagged_gains += gains * is_flagged
    growth = equity[1:] / equity[:-1]
    growth_without_flaws = np.maximum(growth - flagged_gains[1:], 1e-9)
    return FlaggedBars(effects, together=float(np.prod(growth / growth_without_flaws) - 1))


def _affected_rows(flaw: Flaw, sessions: pd.Index) -> slice:
    start = sessions.searchsorted(flaw.start)
    stop = sessions.searchsorted(flaw.end, "right")
    if flaw.kind in ("gap", "stale") and flaw.end >= sessions[0]:
        # The price move that a gap or a stale stretch hid shows in the first bar after it.
        stop += 1
    return slice(start, stop)


def _daily_gains(
    closes: Floats, rows: Ints, shares: Floats, prices: Floats
) -> tuple[Floats, Bools]:
    """A stock's gain in money in each session, and whether it was held at any time in it."""
    traded = np.bincount(rows, shares, len(closes))
    held = np.cumsum(traded)
    gains = np.diff(held * closes, prepend=0) - np.bincount(rows, shares * prices, len(closes))
    return gains, (abs(held) > 1e-6) | (traded != 0)
