"""Rank-normalised split R-hat and bulk effective sample size.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), as Stan and
ArviZ use them. Draws are quantities × chains × sweeps.
"""

import numpy as np
from scipy.special import ndtri

from sparsefolio.numerics.arrays import Floats


def r_hat(draws: Floats) -> Floats:
    """Near 1 when all half-chains agree in location and in spread."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.maximum(_plain_r_hat(_normal_scores(halves)), _plain_r_hat(_normal_scores(folded)))


def effective_size(draws: Floats) -> Floats:
    """How many independent draws would locate each quantity equally well."""
    scores = _normal_scores(_split(draws))
    _, chains, length = scores.shape
    spectrum = np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :length] / length
    within, pooled = _variances(scores)
    correlation = 1 - (within[:, None] - autocovariance) / pooled[:, None]
    correlation[:, 0] = 1
    # Geyer's rule: sums of neighbouring lags count while they stay positive and falling.
    pairs = correlation[:, : length - 1 : 2] + correlation[:, 1::2]
    autocorrelation_time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=1).sum(axis=1) - 1
    count = chains * length
    return np.asarray(count / np.maximum(autocorrelation_time, 1 / np.log10(count)))


def _split(draws: Floats) -> Floats:
    """Each chain's two halves as chains of their own."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Each draw replaced by the normal quantile of its rank among the quantity's draws."""
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    scores = np.empty_like(flat)
    quantiles = ndtri((np.arange(1, count + 1) - 3 / 8) / (count + 1 / 4))
    np.put_along_axis(scores, flat.argsort(axis=1), quantiles, axis=1)
    return scores.reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and the estimate that adds the variance between them."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _plain_r_hat(draws: Floats) -> Floats:
    within, pooled = _variances(draws)
    return np.sqrt(pooled / within)
