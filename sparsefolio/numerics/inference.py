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

    The intercept equals `intercept_weights @ values`. `influence` is each value's contribution to
    the intercept's error, and `dof` is the residual degrees of freedom.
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
        """The larger standard error. In a short series, Newey-West's is often too small."""
        return max(self.plain_error, self.newey_west_error)


def fit_intercept(values: Floats, regressors: Floats) -> InterceptFit:
    """Regress `values` on a constant and `regressors` (observations × regressors).

    A collinear regressor gets a slope of zero. With too few values, every figure is NaN.
    """
    full_design = with_intercept(regressors)
    kept = independent_columns(full_design)
    design = full_design[:, kept]
    count, dimension = design.shape
    coefficients = np.zeros(full_design.shape[1])
    if count < dimension + 2:
        return InterceptFit(
            intercept=np.nan,
            slopes=np.full(len(coefficients) - 1, np.nan),
            residuals=np.full(len(values), np.nan),
            intercept_weights=np.full(len(values), np.nan),
            plain_error=np.nan,
            newey_west_error=np.nan,
            dof=0,
        )
    pseudo_inverse = np.linalg.pinv(design)
    coefficients[kept] = pseudo_inverse @ values
    residuals = values - full_design @ coefficients
    weights = pseudo_inverse[0]
    dof = count - dimension
    return InterceptFit(
        intercept=float(coefficients[0]),
        slopes=coefficients[1:],
        residuals=residuals,
        intercept_weights=weights,
        plain_error=float(np.sqrt(residuals @ residuals / dof * (weights @ weights))),
        newey_west_error=_newey_west_error(weights * residuals, dof),
        dof=dof,
    )


def _newey_west_error(influence: Floats, dof: int) -> float:
    """The standard error with Bartlett's weights, and the usual rule for the number of lags."""
    count = len(influence)
    lags = int(4 * (count / 100) ** (2 / 9))
    variance = influence @ influence + sum(
        2 * (1 - lag / (lags + 1)) * influence[lag:] @ influence[:-lag]
        for lag in range(1, lags + 1)
    )
    return float(np.sqrt(variance * count / dof))


def intercept_with_error(values: Floats, regressors: Floats) -> tuple[float, float]:
    """The least-squares intercept and its Newey-West standard error."""
    fit = fit_intercept(values, regressors)
    return fit.intercept, fit.newey_west_error


def slope_t(values: Floats, regressors: Floats, column: int) -> float:
    """The ordinary t-statistic of one regressor, in a fit with an intercept.

    It is zero for a regressor that adds nothing, and where the fit has no error to go by.
    """
    others = with_intercept(np.delete(regressors, column, axis=1))
    both = np.column_stack([regressors[:, column], values])
    # By Frisch and Waugh, the slope is that between the parts which the others leave.
    regressor, rest = (both - others @ np.linalg.lstsq(others, both)[0]).T
    dof = len(values) - others.shape[1] - 1
    if dof < 1 or regressor @ regressor < 1e-20:
        return 0.0
    slope = regressor @ rest / (regressor @ regressor)
    residuals = rest - slope * regressor
    error = math.sqrt(residuals @ residuals / dof / (regressor @ regressor))
    return float(slope / max(error, 1e-9))


def t_tail(t: float, dof: int) -> float:
    """The probability that Student's t is above `t` (Abramowitz and Stegun, 26.7.3 and 26.7.4)."""
    if dof < 1 or math.isnan(t):
        return math.nan
    angle = math.atan(t / math.sqrt(dof))
    is_odd = dof % 2 == 1
    steps = np.arange(3 if is_odd else 2, dof - 1, 2)
    series = 1 + np.cumprod((steps - 1) / steps * math.cos(angle) ** 2).sum()
    # `inside` is the probability between −t and t, with the sign of t.
    if dof == 1:
        inside = angle * 2 / math.pi
    elif is_odd:
        inside = (angle + math.cos(angle) * (math.sin(angle) * series)) * 2 / math.pi
    else:
        inside = math.sin(angle) * series
    return min(max(float(1 - inside) / 2, 0.0), 1.0)


@functools.cache
def t_quantile(probability: float, dof: int) -> float:
    """The value below which Student's t falls with this probability, by bisecting its angle."""
    if dof < 1:
        return math.nan
    low, high = -math.pi / 2, math.pi / 2
    for _ in range(55):
        middle = (low + high) / 2
        if t_tail(math.tan(middle), dof) < 1 - probability:
            high = middle
        else:
            low = middle
    return math.tan(low)


def chi_square_tail(level: float, dof: int) -> float:
    """The probability that χ² is above `level` (Abramowitz and Stegun, 26.4.4 and 26.4.5)."""
    if level <= 0:
        return 1.0
    half, is_odd = level / 2, dof % 2
    powers = [term + is_odd / 2 for term in range(dof // 2)]
    tail = sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    if is_odd:
        tail += math.erfc(math.sqrt(half))
    return min(tail, 1.0)


def sharpe_lead_interval(
    returns: Floats,
    rival_returns: Floats,
    rng: np.random.Generator,
    per_year: int = SESSIONS_PER_YEAR,
) -> tuple[float, float]:
    """A 95% interval for the difference of two Sharpe ratios, by circular block bootstrap.

    The arguments are daily excess returns; the same days are drawn from both.
    """
    days = len(returns)
    if days < 20:
        return np.nan, np.nan
    block = round(days ** (1 / 3))
    blocks = round(days / block)
    # Rows: the two series, then their squares. Blocks wrap around from the last day to the first.
    moments = np.stack([returns, rival_returns, returns**2, rival_returns**2])
    running_sums = np.cumsum(
        np.hstack([np.zeros((4, 1)), moments, moments[:, : block - 1]]), axis=1
    )
    block_means = (running_sums[:, block:] - running_sums[:, :-block]) / block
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
