"""Checks whether survivorship bias could explain a passed test for skill.

If the data has only the stocks that survived, those that were once cheap or little traded must
have risen since. A selector that leans toward them then looks skilful.
"""

import numpy as np

from sparsefolio.decisions.eligibility import median_value_traded
from sparsefolio.market.market import Market
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Bools, Floats, Ints

# Whole markets lose about 4% of their stocks a year.
_FEWEST_EXITS_A_YEAR = 0.01
_LEAST_COVERAGE = 0.9
# The picks lean toward low values of a trait if their mean percentile is below this.
_LOW_TILT = 0.45
# With this many stocks, the lowest fifth and twentieth each get a slope of their own.
_STOCKS_FOR_MORE_KNOTS = 100
_SESSIONS_PER_MONTH = 21


def lacks_failures(market: Market, rows: slice) -> bool:
    """Whether many index members have no prices, or hardly any stock's prices end, in `rows`."""
    is_priced = ~np.isnan(market.close.to_numpy()[rows][:, market.stock_columns])
    if market.members is not None and market.member_count is not None:
        covered = (is_priced & market.members.to_numpy()[rows]).sum()
        if covered < _LEAST_COVERAGE * market.member_count.iloc[rows].sum():
            return True
    is_priced_in_last_month = is_priced[-_SESSIONS_PER_MONTH:].any(axis=0)
    exits = np.sum(is_priced.any(axis=0) & ~is_priced_in_last_month)
    return bool(exits < _FEWEST_EXITS_A_YEAR * is_priced.sum() / market.sessions_per_year)


def cheapness_controls(market: Market, rows: Ints, eligible: Bools, picked: Bools) -> list[Floats]:
    """Regressors for a low price and for a low value traded, each as periods × symbols.

    A trait gets regressors only if the picks lean toward its low values. Together they make a
    piecewise linear function of its percentile. `rows` are the sessions of the decisions.
    """
    columns = np.arange(picked.shape[1])
    traits = [np.array([market.price_level(row, columns) for row in rows])]
    if market.volume is not None:
        traits.append(_values_traded(market, rows, len(columns)))
    has_many_stocks = eligible.sum(axis=1).mean() >= _STOCKS_FOR_MORE_KNOTS
    knots = (1.0, 0.2, 0.05) if has_many_stocks else (1.0,)

    controls = []
    for trait in traits:
        percentiles = cross_sections.percentiles(np.where(eligible, trait, np.nan))
        of_picks = percentiles[picked & ~np.isnan(percentiles)]
        if of_picks.size and of_picks.mean() < _LOW_TILT:
            controls += [np.maximum(knot - percentiles, 0) for knot in knots]
    return controls


def _values_traded(market: Market, rows: Ints, symbols: int) -> Floats:
    """Rows × symbols: each stock's median daily value traded in the month up to the row."""
    values = np.full((len(rows), symbols), np.nan)
    for period, row in enumerate(rows):
        month = slice(max(row + 1 - _SESSIONS_PER_MONTH, 0), row + 1)
        values[period, market.stock_columns] = median_value_traded(market, month)
    return values
