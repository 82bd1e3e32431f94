"""The `lars-lasso` selector's picks, several times faster on well-behaved simulated markets."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.numerics.covariance import authors_rule
from sparsefolio.selectors.lars_lasso import hedge_coefficients

MOST_STEPS = 30


def lars_picks(returns: Floats) -> Bools:
    """Which stocks are in the model at the end of the LARS-LASSO path."""
    weights = _markowitz_weights(returns)
    if weights is not None:
        picks = _end_of_path(returns - returns.mean(axis=0), weights)
        if picks.sum() == len(returns) - 1:
            return picks
    return np.asarray(hedge_coefficients(returns, len(returns))[0] != 0)


def _end_of_path(centred: Floats, weights: Floats) -> Bools:
    target = centred @ weights
    spreads = target[:, None] - centred
    spreads /= np.linalg.norm(spreads, axis=0)
    # A long target keeps scikit-learn's absolute tolerance from ending the path early.
    target *= 1e4 / np.linalg.norm(target)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        sizes = np.abs(lars_path(spreads, target, method="lasso", return_path=False)[2])
    return np.asarray(sizes > 1e-12 * sizes.max())


def _markowitz_weights(returns: Floats) -> Floats | None:
    """Long-only minimum variance at the mean return, by Newton steps on the problem's dual.

    The dual has only days + 2 unknowns. When a step leaves the held stocks unchanged, the
    optimality conditions hold exactly; None if that does not happen.
    """
    covariance, means = authors_rule(returns.T, "largest"), returns.mean(axis=0)
    rows = np.vstack([np.ones(len(means)), means - means.mean(), covariance.loadings.T])
    ridge = np.diag(np.r_[0, 0, np.ones(len(returns))])
    budget = np.eye(len(rows))[0]
    held = np.ones(len(means), dtype=bool)
    for _ in range(MOST_STEPS):
        system = rows * (held / covariance.specific) @ rows.T + ridge
        wanted = np.linalg.solve(system, budget) @ rows / covariance.specific
        if np.array_equal(wanted > 0, held):
            return np.asarray(wanted * held)
        held = wanted > 0
        if held.sum() < 2:
            break
    return None
