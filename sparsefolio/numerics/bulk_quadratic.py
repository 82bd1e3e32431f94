"""Thousands of small minimum-variance problems at once, by a compiled active-set method.

Weights are returned only if they meet the optimality conditions. The caller gives the other
problems to Clarabel.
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
    """Per row, minimise wᵀΣw with 0 ≤ w ≤ cap, Σw = 1 and gapsᵀw = 0; NaN where unsolved.

    Σ = loadings · loadingsᵀ + diag(specific), where `loadings` is portfolios × stocks × rank. The
    other tables are portfolios × stocks, and `gaps` is each mean return less the target return.
    """
    portfolios, stocks, rank = loadings.shape
    weights = np.empty((portfolios, stocks))
    covariance = np.empty((stocks, stocks))
    cholesky = np.empty((stocks, stocks))
    right_sides = np.empty((3, stocks))
    states = np.empty(stocks, np.intp)
    free = np.empty(stocks, np.intp)
    for row in range(portfolios):
        for i in range(stocks):
            for j in range(i + 1):
                total = 0.0
                for k in range(rank):
                    total += loadings[row, i, k] * loadings[row, j, k]
                covariance[i, j] = covariance[j, i] = total
            covariance[i, i] += specific[row, i]
        if not _solve(
            covariance, gaps[row], cap, weights[row], states, free, cholesky, right_sides
        ):
            weights[row, :] = np.nan
    return weights


@_compiled
def _solve(
    covariance: Floats,
    gaps: Floats,
    cap: float,
    weights: Floats,
    states: Ints,
    free: Ints,
    cholesky: Floats,
    right_sides: Floats,
) -> bool:
    """Solve one problem into `weights`, and say whether that succeeded.

    Each step fits the free weights, then fixes those that broke a bound and frees those whose
    bound holds them back. The last four arguments are working space, allocated once by the caller.
    """
    stocks = len(gaps)
    states[:] = _FREE
    for step in range(_STEPS):
        free_count = 0
        for i in range(stocks):
            weights[i] = cap if states[i] == _AT_CAP else 0.0
            if states[i] == _FREE:
                free[free_count] = i
                free_count += 1
        budget_multiplier, return_multiplier = _fit_free(
            covariance, gaps, weights, free[:free_count], cholesky, right_sides
        )
        if not np.isfinite(budget_multiplier + return_multiplier):
            return False
        misplaced = 0
        for i in range(stocks):
            state = states[i]
            if state == _FREE:
                if weights[i] < -_TOLERANCE:
                    state = _AT_ZERO
                elif weights[i] > cap + _TOLERANCE:
                    state = _AT_CAP
            else:
                slope = -budget_multiplier - return_multiplier * gaps[i]
                for j in range(stocks):
                    slope += covariance[i, j] * weights[j]
                if (slope if state == _AT_CAP else -slope) > _TOLERANCE * covariance[i, i]:
                    state = _FREE
            # Two free weights are needed to meet the two equalities.
            if state != states[i] and (state == _FREE or free_count > 2):
                free_count += 1 if state == _FREE else -1
                states[i] = state
                misplaced += 1
                if step >= _BLOCK_STEPS:
                    break
            elif state != states[i]:
                misplaced += 1
        if not misplaced:
            return True
    return False


@_compiled
def _fit_free(
    covariance: Floats,
    gaps: Floats,
    weights: Floats,
    free: Ints,
    cholesky: Floats,
    right_sides: Floats,
) -> tuple[float, float]:
    """Set the free weights to their optimum, and give the two equalities' multipliers.

    This factors the free stocks' covariance row by row, and solves for three right-hand sides on
    the way: ones, the gaps, and each stock's covariance with the capped weights.
    """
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
        unit, gap, capped = 1.0, gaps[i], 0.0
        for j in range(len(gaps)):
            capped += covariance[i, j] * weights[j]
        for k in range(a):
            unit -= cholesky[a, k] * right_sides[0, k]
            gap -= cholesky[a, k] * right_sides[1, k]
            capped -= cholesky[a, k] * right_sides[2, k]
        unit, gap, capped = unit * cholesky[a, a], gap * cholesky[a, a], capped * cholesky[a, a]
        right_sides[0, a], right_sides[1, a], right_sides[2, a] = unit, gap, capped
        ones_ones += unit * unit
        ones_gaps += unit * gap
        gaps_gaps += gap * gap
        budget += unit * capped
        excess += gap * capped
    determinant = ones_ones * gaps_gaps - ones_gaps**2
    if not determinant > 1e-9 * ones_ones * gaps_gaps:
        return np.nan, np.nan
    budget_multiplier = (budget * gaps_gaps - excess * ones_gaps) / determinant
    return_multiplier = (excess * ones_ones - budget * ones_gaps) / determinant
    for a in range(len(free)):
        right_sides[0, a] = (
            budget_multiplier * right_sides[0, a]
            + return_multiplier * right_sides[1, a]
            - right_sides[2, a]
        )
    for a in range(len(free) - 1, -1, -1):
        weight = weights[free[a]] = right_sides[0, a] * cholesky[a, a]
        for k in range(a):
            right_sides[0, k] -= cholesky[a, k] * weight
    return budget_multiplier, return_multiplier
