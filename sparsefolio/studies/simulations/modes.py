"""The weights of the horseshoe posterior's two modes in a sparse simulated market.

The model can explain a few large alphas by a wide Σ, or by a narrow Σ and large σ_i² for those
stocks. Chains almost never cross between the two, so the modes are weighed from outside.
"""

import numpy as np

from sparsefolio.numerics.arrays import Floats
from sparsefolio.selectors.horseshoe.evidence import Evidence
from sparsefolio.selectors.horseshoe.kernel import Draws

DENSITY_EVERY = 8


def log_likelihood(evidence: Evidence, centre: Floats, covariance: Floats) -> float:
    """log p(returns | θ0, Σ), up to a constant, with each σ_i² integrated out on a grid."""
    gram, cross, squares, days = evidence
    root = np.linalg.cholesky(gram)
    signal, rotation = np.linalg.eigh(root.T @ covariance @ root)
    fitted = np.linalg.inv(root) @ cross
    residual = 1 + squares - (fitted**2).sum(axis=0)  # the 1 is the prior's
    departures = (rotation.T @ (fitted - (root.T @ centre)[:, None])) ** 2

    # log σ² has sd √(2/n), and the trapezoid rule is all but exact at steps of that size.
    step = np.sqrt(2 / days)
    ends = np.log([residual.min() / days, (residual + departures.sum(axis=0)).max() / days])
    variances = np.exp(np.arange(ends[0] - 3 * step, ends[1] + 6 * step, step))[:, None]
    totals = variances + signal
    logs = -0.5 * (
        (days - len(gram) + 1) * np.log(variances)
        + np.log(totals).sum(axis=1, keepdims=True)
        + np.hstack([1 / variances, 1 / totals]) @ np.vstack([residual, departures])
    )
    top = logs.max(axis=0)
    return float((top + np.log(np.exp(logs - top).sum(axis=0))).sum())


def log_mass(evidence: Evidence, draws: Draws) -> float:
    """The posterior mass of the mode that the draws are in, up to a constant.

    It is their mean log density plus their entropy, taken as that of a normal law, in the
    coordinates θ0, log τ, and the logs and slopes of Σ's Cholesky factor.
    """
    d = len(evidence.gram)
    roots = np.linalg.cholesky(draws.covariance)
    scales = np.diagonal(roots, axis1=1, axis2=2)
    slopes = (roots / scales[:, None])[:, *np.tril_indices(d, -1)]
    coordinates = np.column_stack([draws.centre, np.log(draws.tau), np.log(scales), slopes])
    prior = (
        -0.5 * (draws.centre**2).sum(axis=1)
        + (d * d + 1) * np.log(draws.tau)
        - np.log1p(draws.tau**2)
        - 0.5 * d * draws.tau**2 * (np.linalg.inv(roots) ** 2).sum(axis=(1, 2))
        - np.log(scales) @ (2 * np.arange(d) + 1)
    )
    some = range(0, len(prior), DENSITY_EVERY)
    densities = [
        prior[k] + log_likelihood(evidence, draws.centre[k], draws.covariance[k]) for k in some
    ]
    return float(np.mean(densities) + 0.5 * np.linalg.slogdet(np.cov(coordinates.T))[1])
