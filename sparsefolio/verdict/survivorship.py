"""Whether a pass comes from data that has lost its failures.

Among survivors, a stock that was once cheap or little traded must have risen since.
"""

import numpy as np

from sparsefolio.decisions.eligibility import median_value_traded
from sparsefolio.market.market import Market
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Bools, Floats, Ints

# Whole markets lose about 4% of their stocks a year.
_FEWEST_EXITS_A_YEAR = 0.01
_LEAST_COVERAGE = 0.9
_TILTED = 0.45
_ENOUGH_FOR_CURVES = 100
_MONTH = 21


def lacks_failures(market: Market, rows: slice) -> bool:
    """Whether many members have no prices, or hardly any stock's prices end."""
    priced = ~np.isnan(market.close.to_numpy()[rows][:, market.stock_columns])
    if market.members is not None and market.member_count is not None:
        covered = (priced & market.members.to_numpy()[rows]).sum()
        if covered < _LEAST_COVERAGE * market.member_count.iloc[rows].sum():
            return True
    exits = np.sum(priced.any(axis=0) & ~priced[-_MONTH:].any(axis=0))
    return bool(exits < _FEWEST_EXITS_A_YEAR * priced.sum() / market.sessions_per_year)


def cheapness_controls(market: Market, rows: Ints, eligible: Bools, picked: Bools) -> list[Floats]:
    """Terms for the price and for the value traded, each if the picks lean to low ones."""
    traits = [np.array([market.price_level(row, np.arange(picked.shape[1])) for row in rows])]
    if market.volume is not None:
        traits.append(np.full(picked.shape, np.nan))
        traits[1][:, market.stock_columns] = [
            median_value_traded(market, slice(max(row + 1 - _MONTH, 0), row + 1)) for row in rows
        ]
    knots = (1.0, 0.2, 0.05) if eligible.sum(axis=1).mean() >= _ENOUGH_FOR_CURVES else (1.0,)
    places = [cross_sections.percentiles(np.where(eligible, trait, np.nan)) for trait in traits]
    tilted = [
        place
        for place in places
        if (own := place[picked & ~np.isnan(place)]).size and own.mean() < _TILTED
    ]
    return [np.maximum(knot - place, 0) for place in tilted for knot in knots]
