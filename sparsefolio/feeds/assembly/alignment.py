"""Putting bars on the sessions, and setting aside the prices that cannot be used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from sparsefolio.feeds.assembly.sessions import find_sessions
from sparsefolio.feeds.prices.bars import Bars
from sparsefolio.feeds.tables.dates import Days
from sparsefolio.market.dated_warnings import dated_warning
from sparsefolio.market.symbols import is_index, is_yield, listing, symbol_key
from sparsefolio.notices import Notice, minor
from sparsefolio.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class AlignedBars:
    """The tables of a Market's bars."""

    close: pd.DataFrame
    open: pd.DataFrame
    volume: pd.DataFrame | None
    high: pd.DataFrame | None
    low: pd.DataFrame | None
    unadjusted: pd.DataFrame | None
    warnings: list[str]


def is_usable(prices: Floats) -> Bools:
    return (prices > 0) & (prices < np.inf)


def priced_symbols(bars: Bars) -> list[str]:
    """The symbols that have a usable price on some day. Interest rates are not among them."""
    symbols = [bars.symbols[at] for at in np.flatnonzero(is_usable(bars.close).any(axis=0))]
    return [symbol for symbol in symbols if not is_yield(symbol)]


def priced_days(bars: Bars, symbol: str) -> Days:
    return bars.days[is_usable(bars.close[:, bars.symbols.index(symbol)])]


def align_bars(
    bars: Bars,
    symbols: Sequence[str],
    stocks: Sequence[str],
    market_days: Days,
    exclude: Sequence[str],
) -> AlignedBars:
    """The bars of `symbols` on the sessions that the stocks and the market define."""
    position = {symbol: at for at, symbol in enumerate(bars.symbols)}
    usable = is_usable(bars.close)
    stocks_priced = usable[:, [position[stock] for stock in stocks]].sum(axis=1)
    rows, warnings = find_sessions(bars.days, stocks_priced, np.isin(bars.days, market_days))
    index = pd.DatetimeIndex(bars.days[rows].astype("datetime64[ns]"), name="date")
    columns, kept = pd.Index(symbols), [position[symbol] for symbol in symbols]

    is_whole = rows.all() and kept == list(range(len(bars.symbols)))

    def on_sessions(values: Floats) -> Floats:
        """The bars' own table, and no copy, if every row and column is kept."""
        if is_whole:
            return values
        return (values if rows.all() else values[rows]).take(kept, axis=1)

    def frame(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, index=index, columns=columns, copy=False)

    # The bars' closes and opens must keep their flaws, which `data check` lists.
    close = on_sessions(bars.close)
    absent = ~(usable if is_whole else is_usable(close))
    if (absent & ~np.isnan(close)).any():
        close = np.where(absent, np.nan, close)
    opens = on_sessions(bars.close if bars.open is None else bars.open)
    no_open = ~is_usable(opens) | (bars.open is None)
    if bars.open is None or (no_open != absent).any() or (absent & ~np.isnan(opens)).any():
        opens = np.where(no_open | absent, close, opens)
    volume = None
    if bars.volume is not None and not np.isnan(bars.volume).all():
        volume = on_sessions(bars.volume)
        volume[absent | (volume < 0) | (volume == np.inf)] = np.nan

    def optional(source: Floats | None) -> pd.DataFrame | None:
        if source is None:
            return None
        prices = on_sessions(source)
        np.copyto(prices, np.nan, where=absent | (prices <= 0) | (prices == np.inf))
        return frame(prices)

    warnings += _price_warnings(bars, usable, exclude)
    warnings += _fill_warnings(symbols, bars.days[rows], no_open, ~absent)
    return AlignedBars(
        frame(close),
        frame(opens),
        None if volume is None else frame(volume),
        optional(bars.high),
        optional(bars.low),
        optional(bars.unadjusted),
        warnings,
    )


def _price_warnings(bars: Bars, usable: Bools, exclude: Sequence[str]) -> Iterator[str]:
    excluded = set(map(symbol_key, exclude))
    matters = np.array(
        [not is_yield(name) and symbol_key(name) not in excluded for name in bars.symbols]
    )
    yield from dated_warning(
        Notice(
            "Prices that are not positive numbers were set aside: {count} of {symbols}. "
            "`sparsefolio data check` lists them.",
            "prices",
        ),
        bars.days,
        ~(usable | np.isnan(bars.close)) & matters,
        bars.symbols,
    )
    rates = [name for name in bars.symbols if is_yield(name) and not is_index(name)]
    if rates:
        yield minor(f"Taken for interest rates, and not for stocks: {listing(rates)}.", "prices")
    empty = matters & ~usable.any(axis=0)
    if empty.any():
        yield f"Left out, for lack of any usable price: {_flagged(bars.symbols, empty)}."


def _fill_warnings(symbols: Sequence[str], days: Days, no_open: Bools, priced: Bools) -> list[str]:
    tradable = priced & np.array([not is_index(symbol) for symbol in symbols])
    at_close = no_open & tradable
    if np.array_equal(at_close, tradable):
        return [
            minor(
                "The data has no opening prices, so orders fill at the next session's close.",
                "fills",
            )
        ]
    text = "Orders fill at the close on bars without a usable open: {count} of {symbols}."
    return dated_warning(minor(text, "fills"), days, at_close, symbols)


def _flagged(symbols: Sequence[str], flags: Bools) -> str:
    return listing(list(compress(symbols, flags)))
