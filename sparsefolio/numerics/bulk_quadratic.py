"""Thousands of small minimum-variance problems at once, by a compiled active-set method.

It answers only with weights that meet the optimality conditions; Clarabel takes the rest.
"""

import numba
import numpy as np

from sparsefolio.numerics.arrays import Floats, Ints

_AT_ZERO, _FREE, _AT_CAP = 0, 1, 2
_TOLERANCE = 1e-10
# Moving every misplaced weight at once is fast but can cycle; later steps move only one.
_BLOCK_STEPS = 8
_STEPS = 200

_compiled = numba.njit(
    cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy"
)


@_compiled
def minimum_variances(loadings: Floats, specific: Floats, gaps: Floats, cap: float) -> Floats:
    """Per row, minimise wᵀΣw with 0 ≤ w ≤ cap, Σw = 1 and gapsᵀw = 0; NaN where unsolved."""
    portfolios, stocks, rank = loadings.shape
    weights = np.empty((portfolios, stocks))
    covariance = np.empty((stocks, stocks))
    cholesky = np.empty((stocks, stocks))
    sides = np.empty((3, stocks))
    places = np.empty(stocks, np.intp)
    free = np.empty(stocks, np.intp)
    for row in range(portfolios):
        for i in range(stocks):
            for j in range(i + 1):
                total = 0.0
                for k in range(rank):
                    total += loadings[row, i, k] * loadings[row, j, k]
                covariance[i, j] = covariance[j, i] = total
            covariance[i, i] += specific[row, i]
        if not _solve(covariance, gaps[row], cap, weights[row], places, free, cholesky, sides):
            weights[row, :] = np.nan
    return weights


@_compiled
def _solve(
    covariance: Floats,
    gaps: Floats,
    cap: float,
    weights: Floats,
    places: Ints,
    free: Ints,
    cholesky: Floats,
    sides: Floats,
) -> bool:
    stocks = len(gaps)
    places[:] = _FREE
    for step in range(_STEPS):
        count = 0
        for i in range(stocks):
            weights[i] = cap if places[i] == _AT_CAP else 0.0
            if places[i] == _FREE:
                free[count] = i
                count += 1
        budget_price, return_price = _fit_free(
            covariance, gaps, weights, free[:count], cholesky, sides
        )
        if not np.isfinite(budget_price + return_price):
            return False
        moved = 0
        for i in range(stocks):
            place = places[i]
            if place == _FREE:
                if weights[i] < -_TOLERANCE:
                    place = _AT_ZERO
                elif weights[i] > cap + _TOLERANCE:
                    place = _AT_CAP
            else:
                slope = -budget_price - return_price * gaps[i]
                for j in range(stocks):
                    slope += covariance[i, j] * weights[j]
                if (slope if place == _AT_CAP else -slope) > _TOLERANCE * covariance[i, i]:
                    place = _FREE
            # Two free weights are needed to meet the two equalities.
            if place != places[i] and (place == _FREE or count > 2):
                count += 1 if place == _FREE else -1
                places[i] = place
                moved += 1
                if step >= _BLOCK_STEPS:
                    break
            elif place != places[i]:
                moved += 1
        if not moved:
            return True
    return False


@_compiled
def _fit_free(
    covariance: Floats, gaps: Floats, weights: Floats, free: Ints, cholesky: Floats, sides: Floats
) -> tuple[float, float]:
    """Set the free weights to their optimum, and give the two equalities' multipliers."""
    budget, excess = 1.0, 0.0
    for j in range(len(gaps)):
        budget -= weights[j]
        excess -= weights[j] * gaps[j]
    ones_ones = ones_gaps = gaps_gaps = 0.0
    for a in range(len(free)):
        i = free[a]
        for b in range(a + 1):
            total = covariance[i, free[b]]
            for k in range(b):
                total -= cholesky[a, k] * cholesky[b, k]
            # The diagonal is stored inverted.
            cholesky[a, b] = total * cholesky[b, b] if b < a else 1 / np.sqrt(total)
        one, gap, capped = 1.0, gaps[i], 0.0
        for j in range(len(gaps)):
            capped += covariance[i, j] * weights[j]
        for k in range(a):
            one -= cholesky[a, k] * sides[0, k]
            gap -= cholesky[a, k] * sides[1, k]
            capped -= cholesky[a, k] * sides[2, k]
        one, gap, capped = one * cholesky[a, a], gap * cholesky[a, a], capped * cholesky[a, a]
        sides[0, a], sides[1, a], sides[2, a] = one, gap, capped
        ones_ones += one * one
        ones_gaps += one * gap
        gaps_gaps += gap * gap
        budget += one * capped
        excess += gap * capped
    determinant = ones_ones * gaps_gaps - ones_gaps**2
    if not determinant > 1e-9 * ones_ones * gaps_gaps:
        return np.nan, np.nan
    budget_price = (budget * gaps_gaps - excess * ones_gaps) / determinant
    return_price = (excess * ones_ones - budget * ones_gaps) / determinant
    for a in range(len(free)):
        sides[0, a] = budget_price * sides[0, a] + return_price * sides[1, a] - sides[2, a]
    for a in range(len(free) - 1, -1, -1):
        weight = weights[free[a]] = sides[0, a] * cholesky[a, a]
        for k in range(a):
            sides[0, k] -= cholesky[a, k] * weight
    return budget_price, return_price
