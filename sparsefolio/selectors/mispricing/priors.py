"""The two priors. Each says how a stock's effect gets its variance, on a grid of variances."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.numerics.student import log_kernel
from sparsefolio.selectors.mispricing.departures import (
    FAIR_STOCKS,
    MOST_STEPS,
    SMALLEST_EFFECT,
    TOLERANCE,
    Departures,
)

_SHARE_LOG_ODDS = np.arange(-9, 5.1, 0.4)
_LOG_VARIANCE_STEP = 0.5
_LOG_TAUS = np.arange(-10, 6, 0.1)
_SMALLEST_LOG_SCALE = -8
_LOG_SCALE_STEP = 0.4


@dataclass(frozen=True, eq=False)
class Prior:
    """A stock's effect is normal, with covariance one of `variances` times `shape`.

    Attributes:
        variances: In units of the noise's variance.
        is_signal: The variances that count as mispricing.
        weights: How far each variance counts as mispriced, from 0 to 1.
        chances: Markets × variances: each variance's chance in each candidate market. A market is
            one value of the parameters that all stocks share.
        log_hyperprior: Each market's log prior chance, up to a constant.
    """

    variances: Floats
    shape: Floats
    is_signal: Bools
    weights: Floats
    chances: Floats
    log_hyperprior: Floats


def two_groups(departures: Departures) -> Prior:
    """No effect, or with chance p one of covariance gV. p is uniform, and so is log g."""
    largest = max(100.0, 4 * (departures.values**2).sum(axis=1).max())
    sizes = np.exp(np.arange(np.log(SMALLEST_EFFECT), np.log(largest), _LOG_VARIANCE_STEP))
    # There is a market for each pair of a share p and a size g.
    shares = np.repeat(expit(_SHARE_LOG_ODDS), len(sizes))[:, None]
    has_size = np.tile(np.eye(len(sizes)), (len(_SHARE_LOG_ODDS), 1))
    # A uniform p has the density p (1 − p) on a grid of log-odds.
    log_densities = log_expit(_SHARE_LOG_ODDS) + log_expit(-_SHARE_LOG_ODDS)
    variances = np.r_[0, sizes]
    is_signal = variances > 0
    return Prior(
        variances=variances,
        shape=_effect_shape(departures),
        is_signal=is_signal,
        weights=is_signal.astype(np.float64),
        chances=np.hstack([1 - shares, shares * has_size]),
        log_hyperprior=np.repeat(log_densities, len(sizes)),
    )


def horseshoe(departures: Departures) -> Prior:
    """Covariance λ²τ²I, where each stock's λ and the shared τ are half-Cauchy.

    The grid is in log λτ, whose density given τ is 1 / (π cosh(log λτ − log τ)).
    """
    largest = 4 + 0.5 * np.log1p((departures.values**2).sum(axis=1).max())
    log_scales = np.arange(_SMALLEST_LOG_SCALE + _LOG_SCALE_STEP / 2, largest, _LOG_SCALE_STEP)
    chances = _LOG_SCALE_STEP / (np.pi * np.cosh(log_scales - _LOG_TAUS[:, None]))
    # Below the grid, all scales are as good as zero.
    chances[:, 0] += 2 / np.pi * np.arctan(np.exp(_SMALLEST_LOG_SCALE - _LOG_TAUS))
    return Prior(
        variances=np.exp(2 * log_scales),
        shape=np.eye(departures.values.shape[1]),
        is_signal=log_scales > 0,
        weights=expit(2 * log_scales),
        chances=chances,
        log_hyperprior=-np.log(np.cosh(_LOG_TAUS)),
    )


def _effect_shape(departures: Departures) -> Floats:
    """V by EM, scaled so that its largest eigenvalue is 1."""
    values = departures.values
    dof = departures.dof
    stocks, dimension = values.shape
    identity = np.eye(dimension)
    if dimension == 1:
        return identity
    fair = log_kernel((values**2).sum(axis=1), dof, dimension)
    # One further stock with the smallest effect in every direction keeps V defined.
    padding = (1 + SMALLEST_EFFECT) * identity
    scatter = values.T @ values / stocks + padding
    share = 0.5
    previous_density = -np.inf
    for _ in range(MOST_STEPS):
        widths, axes = np.linalg.eigh(scatter)
        widths = np.maximum(widths, 1.01)
        distance = (values @ axes) ** 2 @ (1 / widths)
        wide = log_kernel(distance, dof, dimension) - 0.5 * np.log(widths).sum()
        log_odds = logit(share) + wide - fair
        density = np.logaddexp(0, log_odds).sum() + (stocks + FAIR_STOCKS) * np.log1p(-share)
        if abs(density - previous_density) < TOLERANCE:
            break
        previous_density = density
        mispriced = expit(log_odds)
        weights = mispriced * (dof + dimension) / (dof + distance)
        scatter = ((values.T * weights) @ values + padding) / (mispriced.sum() + 1)
        share = mispriced.sum() / (stocks + FAIR_STOCKS)
    return np.asarray((axes * (widths - 1) / (widths[-1] - 1)) @ axes.T)
