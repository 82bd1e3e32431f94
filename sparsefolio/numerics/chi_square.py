"""The tail of a weighted sum of χ² variables, which SciPy lacks."""

import numpy as np

from sparsefolio.numerics.arrays import Floats

_CONTOUR_POINTS = 28
_SCALE_POINTS = 400


def weighted_tail(level: float, weights: Floats, residual_dof: int | None = None) -> float:
    """P(Σ weights_j · χ²₁ > level), for positive weights.

    With `residual_dof` = ν the sum is first divided by an independent χ²_ν / ν, as happens
    when σ² is estimated.
    """
    if level <= 0:
        return 1.0
    if np.isinf(level):
        return 0.0
    if residual_dof is None:
        return float(_tails(np.array([level]), weights)[0])
    # The trapezoid rule over log(χ²_ν / ν) converges geometrically. A high level is exceeded
    # mostly when the divisor is small, so the grid reaches further down for it.
    spread = np.sqrt(2 / residual_dof)
    lowest = -10 * spread - 60 / residual_dof - np.log1p(level / weights.max() / residual_dof)
    log_scales = np.linspace(lowest, 8 * spread, _SCALE_POINTS)
    density = np.exp(residual_dof / 2 * (log_scales - np.expm1(log_scales)))
    return float(_tails(level * np.exp(log_scales), weights) @ density / density.sum())


def _tails(levels: Floats, weights: Floats) -> Floats:
    """Invert the tail's Laplace transform on Weideman's Talbot contour."""
    angles = (np.arange(_CONTOUR_POINTS // 2) + 0.5) * 2 * np.pi / _CONTOUR_POINTS
    cotangent = 1 / np.tan(0.6407 * angles)
    contour = _CONTOUR_POINTS * (-0.6122 + 0.5017 * angles * cotangent + 0.2645j * angles)
    slope = 0.5017 * (cotangent - 0.6407 * angles * (1 + cotangent**2)) + 0.2645j
    # Taking out the tail's exponential decay keeps tiny probabilities accurate.
    decay = levels / (2 * weights.max())
    points = contour - decay[:, None]
    scaled = 2 * (weights / levels[:, None])[:, None, :] * points[:, :, None]
    transform = (1 - np.exp(-0.5 * np.log(1 + scaled).sum(axis=2))) / points
    total = 2 * (np.exp(contour) * transform * slope).imag.sum(axis=1)
    return np.asarray(np.clip(total * np.exp(-decay), 0, 1))
