"""Finding bars that may be wrong. Nothing is repaired, since real crashes look the same."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sparsefolio.feeds.assembly.alignment import AlignedBars
from sparsefolio.feeds.prices.bars import Bars
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import is_index, is_volatility_index, is_yield
from sparsefolio.numerics.arrays import Bools, Floats

Kind = Literal["gap", "stale", "jump", "odd-open", "no-volume", "non-positive"]

JUMP_RATIO = 0.6
"""A fall of 40% or a rise of 67%: enough to catch an unadjusted two-for-one split."""

STALE_SESSIONS = 5


@dataclass(frozen=True)
class Flaw:
    """A suspect stretch of one symbol's bars, from `start` to `end` inclusive."""

    symbol: str
    kind: Kind
    start: pd.Timestamp
    end: pd.Timestamp
    detail: str
    bars: int = 1


def find_flaws(market: Market | AlignedBars, symbols: Iterable[str] | None = None) -> list[Flaw]:
    """The flaws of the given symbols, or of all, by symbol and then by date."""
    names = sorted(market.close.columns if symbols is None else set(symbols))
    columns = market.close.columns.get_indexer(pd.Index(names))
    close, opens = market.close.to_numpy(), market.open.to_numpy()
    volume = None if market.volume is None else market.volume.to_numpy()
    days = pd.DatetimeIndex(market.close.index)
    suspect = _may_have_flaws(close, opens, volume)
    flaws = []
    for name, at in zip(names, columns, strict=True):
        if at < 0:
            raise KeyError(name)
        if not suspect[at]:
            continue
        traded = None if volume is None or is_index(name) else volume[:, at]
        flaws += [
            Flaw(name, kind, days[first], days[last], detail, count)
            for kind, first, last, count, detail in _inspect(
                name, close[:, at], opens[:, at], traded
            )
        ]
    return in_order(flaws)


def find_non_positive(bars: Bars, symbols: Iterable[str]) -> list[Flaw]:
    """The prices that were set aside, and so never reached a Market."""
    wanted = set(symbols)
    flaws = []
    for at, name in enumerate(bars.symbols):
        if name not in wanted or is_yield(name):
            continue
        close = bars.close[:, at]
        bad_close = (close <= 0) | np.isinf(close)
        checks = [("close", close, bad_close)]
        if bars.open is not None:
            checks.append(("open", bars.open[:, at], (bars.open[:, at] <= 0) & ~bad_close))
        for field, values, flags in checks:
            for first, last in _runs(flags):
                start, end = pd.Timestamp(bars.days[first]), pd.Timestamp(bars.days[last])
                detail = f"{field} of {values[first]:g}, set aside"
                flaws.append(Flaw(name, "non-positive", start, end, detail, last - first + 1))
    return flaws


def in_order(flaws: Iterable[Flaw]) -> list[Flaw]:
    return sorted(flaws, key=lambda flaw: (flaw.symbol, flaw.start, flaw.kind))


def _may_have_flaws(close: Floats, opens: Floats, volume: Floats | None) -> Bools:
    """A quick pass over all symbols at once, which spares most of them a closer look."""
    priced = ~np.isnan(close)
    suspect: Bools = np.count_nonzero(priced[1:] & ~priced[:-1], axis=0) + priced[0] > 1
    step = max(2**15 // close.shape[1], 4 * STALE_SESSIONS)
    for first in range(0, len(close), step):
        rows = slice(first, first + step + STALE_SESSIONS)
        block, lag = close[rows], STALE_SESSIONS - 1
        same = block[1:] == block[:-1]
        suspect |= ((block[lag:] == block[:-lag]) & same[lag - 1 :] & same[: 1 - lag]).any(axis=0)
        suspect |= (
            _is_extreme(block[1:] / block[:-1]) | _is_extreme(opens[rows][1:] / block[1:])
        ).any(axis=0)
        if volume is not None:
            suspect |= (volume[rows] == 0).any(axis=0)
    return suspect


def _inspect(
    symbol: str, close: Floats, opens: Floats, volume: Floats | None
) -> Iterator[tuple[Kind, int, int, int, str]]:
    """Each flaw's kind, first and last row, number of bars and description."""
    rows = np.flatnonzero(~np.isnan(close))
    prices = close[rows]
    for at in np.flatnonzero(np.diff(rows) > 1):
        count = int(rows[at + 1] - rows[at] - 1)
        yield "gap", rows[at] + 1, rows[at + 1] - 1, count, f"no price on {_sessions(count)}"
    for first, last in _runs(prices[1:] == prices[:-1], STALE_SESSIONS - 1):
        count = last - first + 2
        detail = f"the close stays at {prices[first]:.6g} for {_sessions(count)}"
        yield "stale", rows[first], rows[last + 1], count, detail
    if volume is not None:
        for first, last in _runs(volume[rows] == 0):
            count = last - first + 1
            yield "no-volume", rows[first], rows[last], count, f"no volume on {_sessions(count)}"
    if is_volatility_index(symbol):
        return
    moves = prices[1:] / prices[:-1]
    for at in np.flatnonzero(_is_extreme(moves)):
        detail = f"{moves[at] - 1:+.0%}, from {prices[at]:.6g} to {prices[at + 1]:.6g}"
        yield "jump", rows[at + 1], rows[at + 1], 1, detail
    # Orders fill at the open, so one far from the closes on both sides would distort a trade.
    later = opens[rows[1:]]
    for at in np.flatnonzero(_is_extreme(later / prices[1:]) & _is_extreme(later / prices[:-1])):
        detail = (
            f"opens at {later[at]:.6g}, between closes of {prices[at]:.6g} and {prices[at + 1]:.6g}"
        )
        yield "odd-open", rows[at + 1], rows[at + 1], 1, detail


def _is_extreme(ratios: Floats) -> Bools:
    return (ratios < JUMP_RATIO) | (ratios > 1 / JUMP_RATIO)


def _runs(flags: Bools, shortest: int = 1) -> list[tuple[int, int]]:
    """The first and last position of each stretch of true flags."""
    if np.count_nonzero(flags) < shortest:
        return []
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [(first, stop - 1) for first, stop in edges[np.diff(edges)[:, 0] >= shortest].tolist()]


def _sessions(count: int) -> str:
    return f"{count:,} session{'s' * (count != 1)}"
