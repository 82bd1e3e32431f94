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
    """Each reason to leave a stock out, with the stocks that it applies to."""
    today, columns = rows.stop - 1, market.stock_columns
    min_price, min_dollar_volume = rules.min_price, rules.min_dollar_volume
    if rules.hedge:
        yield "it is the hedge", _is_among(market, [rules.hedge])
    if market.members is not None:
        yield "it was not a member of the index", ~market.members.to_numpy()[today]
    has_gap = np.asarray(np.isnan(returns).any(axis=0))
    yield "it lacks a price in the window, or just before it", has_gap
    yield STALE, stale & ~_is_among(market, rules.allow_stale) if rules.allow_stale else stale
    if min_price:
        cheap = market.price_level(today, columns) < min_price
        yield f"its close was under the --min-price of {min_price:,.10g}", cheap
    if min_dollar_volume:
        thin = ~(median_value_traded(market, rows) >= min_dollar_volume)
        limit = f"the --min-dollar-volume of {min_dollar_volume:,.12g}"
        yield f"its median value traded was unknown or under {limit}", thin


def _is_among(market: Market, symbols: Iterable[str]) -> Bools:
    return market.stock_index.isin([find_symbol(symbol, market.stocks) for symbol in symbols])


def median_value_traded(market: Market, rows: slice) -> Floats:
    """For each stock, over the days whose volume is known."""
    if market.volume is None:
        raise SettingsError(
            "--min-dollar-volume needs volumes, and the prices have none. Add a volume column, "
            "or drop the option."
        )
    traded = (market.volume.to_numpy()[rows] * market.close.to_numpy()[rows])[
        :, market.stock_columns
    ]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanmedian(traded, axis=0))
