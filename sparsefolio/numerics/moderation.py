"""Moderated variances: many noisy estimates, shrunk toward a common value (Smyth 2004)."""

import numpy as np
from scipy.special import digamma, polygamma

from sparsefolio.numerics.arrays import Floats

# A variance this far under the median is a fund or a copy of a factor, and says nothing of stocks.
NEGLIGIBLE = 1e-4
SMALLEST_VARIANCE = 1e-24


def moderated(variances: Floats, dof: int) -> tuple[Floats, float]:
    """Each variance drawn toward the others, and the degrees of freedom that it then has.

    True variances are taken as scaled inverse χ², fitted to the moments of the estimates' logs.
    """
    variances = np.maximum(variances, SMALLEST_VARIANCE)
    logs = np.log(variances[variances > NEGLIGIBLE * np.median(variances)])
    if len(logs) < 2:
        return variances, float(dof)
    spread = logs.var(ddof=1) - polygamma(1, dof / 2)
    # The prior can be worth no more than all the other estimates pooled.
    pooled_dof = dof * (len(logs) - 1.0)
    if spread > polygamma(1, pooled_dof / 2):
        prior_dof = 2 * _inverse_trigamma(spread)
    else:
        prior_dof = pooled_dof
    prior = np.exp(logs.mean() - _log_bias(dof) + _log_bias(prior_dof))
    return (prior_dof * prior + dof * variances) / (prior_dof + dof), prior_dof + dof


def _log_bias(dof: float) -> float:
    """The mean of log(χ² / dof)."""
    return float(digamma(dof / 2) - np.log(dof / 2))


def _inverse_trigamma(value: float) -> float:
    """Newton's method on 1 / trigamma, which is nearly a straight line."""
    root = 0.5 + 1 / value
    for _ in range(50):
        trigamma, slope = polygamma([1, 2], root)
        step = trigamma * (1 - trigamma / value) / slope
        root += step
        if abs(step) < 1e-10 * root:
            break
    return float(root)
