"""The long-only minimum-variance problem."""

from typing import Any

import numpy as np

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.covariance import Covariance

# An interior-point solver leaves tiny weights where the true weight is zero.
_NEGLIGIBLE_WEIGHT = 1e-7
_NEWTON_STEPS = 30


def minimum_variance(
    covariance: Covariance, means: Floats, target: float, cap: float = 1.0
) -> Floats | None:
    """Minimise wᵀΣw with 0 ≤ w ≤ cap, Σw = 1 and meansᵀw = target, by Clarabel; or None."""
    import clarabel
    from scipy import sparse

    stocks, rank = covariance.loadings.shape
    # Daily variances are near the solver's tolerances, so the problem is brought to unit size.
    scale = ((covariance.loadings**2).sum() + covariance.specific.sum()) / stocks**2
    if not scale > 0:
        return None
    equalities = [np.ones(stocks)]
    gaps = means - target
    if np.abs(gaps).max() > 1e-14:
        equalities.append(gaps / np.abs(gaps).max())

    # The variables are w and y = loadingsᵀw, which keeps the problem sparse for many stocks.
    objective = sparse.diags(np.r_[covariance.specific / scale, np.ones(rank)], format="csc")
    equality_rows = np.block(
        [
            [np.array(equalities), np.zeros((len(equalities), rank))],
            [covariance.loadings.T / np.sqrt(scale), -np.eye(rank)],
        ]
    )
    on_weights = sparse.eye(stocks, stocks + rank)
    bounds = [-on_weights, on_weights] if cap < 1 else [-on_weights]
    limits = np.zeros(len(equality_rows) + stocks * len(bounds))
    limits[0] = 1
    limits[len(equality_rows) + stocks :] = cap

    solution = clarabel.DefaultSolver(
        objective,
        np.zeros(stocks + rank),
        sparse.vstack([sparse.csr_matrix(equality_rows), *bounds], format="csc"),
        limits,
        [clarabel.ZeroConeT(len(equality_rows)), clarabel.NonnegativeConeT(stocks * len(bounds))],
        _solver_settings(),
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        return None
    weights = np.array(solution.x[:stocks])
    weights[weights < _NEGLIGIBLE_WEIGHT] = 0
    return np.asarray(np.minimum(weights / weights.sum(), cap))


def _solver_settings() -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-8
    return settings


def minimum_variance_of_many(covariance: Covariance, means: Floats, target: float) -> Floats | None:
    """`minimum_variance` without a cap, far quicker for hundreds of stocks and a few days.

    Newton's method on the dual has only rank + 2 unknowns. When a step leaves the held stocks
    unchanged, the optimality conditions hold exactly. If none does, Clarabel takes over.
    """
    if not (covariance.specific > 0).all():
        return minimum_variance(covariance, means, target)
    rows = np.vstack([np.ones(len(means)), means - target, covariance.loadings.T])
    ridge = np.diag(np.r_[0, 0, np.ones(len(rows) - 2)])
    held = np.ones(len(means), bool)
    for _ in range(_NEWTON_STEPS):
        if len(np.unique(means[held])) < 2:
            break
        system = rows * (held / covariance.specific) @ rows.T + ridge
        multipliers = np.linalg.solve(system, np.eye(len(rows))[0])
        weights = multipliers @ rows / covariance.specific
        if np.array_equal(weights > 0, held):
            return np.asarray(weights * held)
        held = weights > 0
    return minimum_variance(covariance, means, target)
