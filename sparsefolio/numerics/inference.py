"""Standard errors, intervals and corrections for dependent returns.

SciPy, statsmodels and arch have these too, and the tests compare with them. Importing them would
take longer than the sums.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import SESSIONS_PER_YEAR
from sparsefolio.numerics.regression import independent_columns, with_intercept

_RESAMPLES = 2000


@dataclass(frozen=True, eq=False)
class InterceptFit:
    """A least-squares fit of one series, with two standard errors for its intercept.

    The intercept is the values' sum at the `intercept_weights`, and `influence` is each value's
    part in its error.
    """

    intercept: float
    slopes: Floats
    residuals: Floats
    intercept_weights: Floats
    plain_error: float
    newey_west_error: float
    dof: int

    @property
    def influence(self) -> Floats:
        return self.intercept_weights * self.residuals

    @property
    def error(self) -> float:
        """The larger one: in a short series, Newey-West's alone is often too small."""
        return max(self.plain_error, self.newey_west_error)


def fit_intercept(values: Floats, regressors: Floats) -> InterceptFit:
    """A regressor that adds nothing gets a slope of zero. Too few values give NaN."""
    whole = with_intercept(regressors)
    kept = independent_columns(whole)
    design, coefficients = whole[:, kept], np.zeros(whole.shape[1])
    count, dimension = design.shape
    if count < dimension + 2:
        unknown = values * np.nan
        return InterceptFit(np.nan, coefficients[1:] * np.nan, unknown, unknown, np.nan, np.nan, 0)
    solver = np.linalg.pinv(design)
    coefficients[kept] = solver @ values
    residuals, dof = values - whole @ coefficients, count - dimension
    influence = solver[0] * residuals
    lags = int(4 * (count / 100) ** (2 / 9))
    variance = influence @ influence + sum(
        2 * (1 - lag / (lags + 1)) * influence[lag:] @ influence[:-lag]
        for lag in range(1, lags + 1)
    )
    plain = np.sqrt(residuals @ residuals / dof * (solver[0] @ solver[0]))
    newey_west = np.sqrt(variance * count / dof)
    errors = float(plain), float(newey_west)
    return InterceptFit(
        float(coefficients[0]), coefficients[1:], residuals, solver[0], *errors, dof
    )


def intercept_with_error(values: Floats, regressors: Floats) -> tuple[float, float]:
    """The least-squares intercept and its Newey-West standard error."""
    fit = fit_intercept(values, regressors)
    return fit.intercept, fit.newey_west_error


def t_tail(t: float, dof: int) -> float:
    """The probability that Student's t is above `t` (Abramowitz and Stegun, 26.7.3 and 26.7.4)."""
    if dof < 1 or math.isnan(t):
        return math.nan
    angle, is_odd = math.atan(t / math.sqrt(dof)), dof % 2
    steps = np.arange(2 + is_odd, dof - 1, 2)
    series = 1 + np.cumprod((steps - 1) / steps * math.cos(angle) ** 2).sum()
    inside = math.sin(angle) * series
    if is_odd:
        inside = (angle + math.cos(angle) * inside * (dof > 1)) * 2 / math.pi
    return min(max(float(1 - inside) / 2, 0.0), 1.0)


@functools.cache
def t_quantile(probability: float, dof: int) -> float:
    if dof < 1:
        return math.nan
    low, high = -math.pi / 2, math.pi / 2
    for _ in range(55):
        middle = (low + high) / 2
        is_above = t_tail(math.tan(middle), dof) < 1 - probability
        low, high = (low, middle) if is_above else (middle, high)
    return math.tan(low)


def sharpe_lead_interval(
    own: Floats, rival: Floats, rng: np.random.Generator, per_year: int = SESSIONS_PER_YEAR
) -> tuple[float, float]:
    """A 95% interval for the difference of two Sharpe ratios, by circular block bootstrap.

    The arguments are daily excess returns; the same days are drawn from both.
    """
    days = len(own)
    if days < 20:
        return np.nan, np.nan
    block = round(days ** (1 / 3))
    blocks = round(days / block)
    moments = np.stack([own, rival, own**2, rival**2])
    running = np.cumsum(np.hstack([np.zeros((4, 1)), moments, moments[:, : block - 1]]), axis=1)
    block_means = (running[:, block:] - running[:, :-block]) / block
    starts = rng.integers(days, size=(_RESAMPLES, blocks))
    means = np.stack([moment.take(starts).mean(axis=1) for moment in block_means])
    variances = means[2:] - means[:2] ** 2
    if not (variances > 1e-24).all():
        return np.nan, np.nan
    ratios = means[:2] / np.sqrt(variances) * np.sqrt(per_year)
    low, high = np.quantile(ratios[0] - ratios[1], [0.025, 0.975])
    return float(low), float(high)


def holm(p_values: Floats) -> Floats:
    """P-values corrected for having tried them all, whatever their dependence."""
    order = np.argsort(p_values)
    scaled = p_values[order] * np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return corrected
