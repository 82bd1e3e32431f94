"""Which flagged bars a strategy held a stock through, and what they did to its return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.feeds.assembly.quality import Flaw, find_flaws
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.notices import (
    Notice,
    grave,
    minor,
)
from sparsefolio.numerics.arrays import Bools, Floats, Ints

_NOTICEABLE, _GRAVE = 1e-4, 0.05


@dataclass(frozen=True)
class FlaggedBars:
    """Each flaw held through, with the holding's gain there as a share of equity.

    `together` is how much higher the final equity is than without those gains.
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
        size = abs(self.together)
        worded = grave if size >= _GRAVE else Notice if size >= _GRAVE / 5 else minor
        return [worded(text, "flagged-bars")]

    def added_to(self, events: pd.DataFrame) -> pd.DataFrame:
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
    shares, prices = trades["shares"].to_numpy(), trades["price"].to_numpy()
    flaws: dict[str, list[Flaw]] = {}
    for flaw in find_flaws(market, set(symbols.tolist())):
        flaws.setdefault(flaw.symbol, []).append(flaw)

    effects = []
    flagged_gains = np.zeros(len(sessions))
    for symbol, own_flaws in flaws.items():
        own = symbols == symbol
        closes = np.nan_to_num(
            market.close[symbol].ffill().loc[sessions[0] : sessions[-1]].to_numpy()
        )
        gains, is_held = _daily_gains(closes, rows[own], shares[own], prices[own])
        gains[1:] /= equity[:-1]
        is_flagged = np.zeros(len(sessions), bool)
        for flaw in own_flaws:
            # What a gap or a stale stretch hid shows in the first bar after it.
            after = flaw.kind in ("gap", "stale") and flaw.end >= sessions[0]
            span = slice(
                sessions.searchsorted(flaw.start), sessions.searchsorted(flaw.end, "right") + after
            )
            if is_held[span].any():
                effects.append((flaw, float(gains[span].sum())))
                is_flagged[span] = True
        flagged_gains += gains * is_flagged
    growth = equity[1:] / equity[:-1]
    return FlaggedBars(
        effects, float(np.prod(growth / np.maximum(growth - flagged_gains[1:], 1e-9)) - 1)
    )


def _daily_gains(
    closes: Floats, rows: Ints, shares: Floats, prices: Floats
) -> tuple[Floats, Bools]:
    """One holding's gain each session, and whether it was held at any time of the session."""
    traded = np.bincount(rows, shares, len(closes))
    held = np.cumsum(traded)
    gains = np.diff(held * closes, prepend=0) - np.bincount(rows, shares * prices, len(closes))
    return gains, (abs(held) > 1e-6) | (traded != 0)
