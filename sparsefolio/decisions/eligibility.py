"""Which stocks can be picked on a decision day."""

import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from sparsefolio.errors import SettingsError
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol
from sparsefolio.numerics.arrays import Bools, Floats

if TYPE_CHECKING:
    from sparsefolio.decisions.windows import WindowRules

STALE = "its prices are stale: under half of its returns are distinct (see --allow-stale)"


def exclusions(
    market: Market, rows: slice, returns: Floats, stale: Bools, rules: "WindowRules"
) -> Iterator[tuple[str, Bools]]:
    """Each reason to leave a stock out, with a flag for each of the Market's stocks.

    `rows` are the window's sessions, `returns` is days × stocks, and `stale` flags the stocks
    whose prices are stale.
    """
    today = rows.stop - 1
    if rules.hedge:
        yield "it is the hedge", _is_among(market, [rules.hedge])
    if market.members is not None:
        yield "it was not a member of the index", ~market.members.to_numpy()[today]
    has_gap = np.asarray(np.isnan(returns).any(axis=0))
    yield "it lacks a price in the window, or just before it", has_gap
    if rules.allow_stale:
        stale = stale & ~_is_among(market, rules.allow_stale)
    yield STALE, stale
    if rules.min_price:
        is_cheap = market.price_level(today, market.stock_columns) < rules.min_price
        yield f"its close was under the --min-price of {rules.min_price:,.10g}", is_cheap
    if rules.min_dollar_volume:
        # An unknown median is NaN, and fails the comparison too.
        is_liquid = median_value_traded(market, rows) >= rules.min_dollar_volume
        limit = f"the --min-dollar-volume of {rules.min_dollar_volume:,.12g}"
        yield f"its median value traded was unknown or under {limit}", ~is_liquid


def _is_among(market: Market, symbols: Iterable[str]) -> Bools:
    return market.stock_index.isin([find_symbol(symbol, market.stocks) for symbol in symbols])


def median_value_traded(market: Market, rows: slice) -> Floats:
    """Each stock's median of volume × close over `rows`, leaving out days without a volume."""
    if market.volume is None:
        raise SettingsError(
            "--min-dollar-volume needs volumes, and the prices have none. Add a volume column, "
            "or drop the option."
        )
    value_traded = market.volume.to_numpy()[rows] * market.close.to_numpy()[rows]
    # NumPy warns about a stock without any volume, whose median is rightly NaN.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanmedian(value_traded[:, market.stock_columns], axis=0))
