"""P(α > 0) from batches of sweeps, kept in logs so that values near 0 or 1 stay distinct."""

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, logsumexp, ndtr

from sparsefolio.numerics.arrays import Floats

UNDERFLOW = 1e-290
RESAMPLES = 100


def batch_log_odds(alpha_z: Floats) -> Floats:
    """Each stock's log-odds of α > 0 over one batch of conditional z (sweeps × stocks)."""
    # The less likely side is averaged, as a probability near 1 would lose its digits.
    side = np.where(alpha_z.sum(axis=0) > 0, 1.0, -1.0)
    against = -side * alpha_z
    tail = ndtr(against).mean(axis=0)
    log_tail = np.log(np.maximum(tail, UNDERFLOW))
    is_tiny = tail < UNDERFLOW
    if is_tiny.any():
        log_tail[is_tiny] = logsumexp(log_ndtr(against[:, is_tiny]), axis=0) - np.log(len(against))
    return np.asarray(side * (np.log1p(-tail) - log_tail))


def pooled(log_odds: Floats) -> Floats:
    """The log-odds of the mean probability along the first axis."""
    above, above_log_scale = _scaled(log_odds)
    below, below_log_scale = _scaled(-log_odds)
    return np.asarray(
        above_log_scale - below_log_scale + np.log(above.sum(axis=0) / below.sum(axis=0))
    )


def error(parts: Floats) -> Floats:
    """The Monte Carlo error of each probability, from nearly independent parts' log-odds."""
    tails = expit(-np.copysign(1.0, parts.sum(axis=0)) * parts)
    return np.asarray(tails.std(axis=0, ddof=1) / np.sqrt(len(parts)))


def doubtful_picks(parts: Floats, size: int, rng: np.random.Generator) -> float:
    """How many of the best `size` an endless run would replace, by the Bayesian bootstrap."""
    scores = pooled(parts)
    if size >= len(scores):
        return 0.0
    left_out = scores < np.partition(scores, -size)[-size]
    weights = rng.standard_exponential((RESAMPLES, len(parts)))
    above, above_log_scale = _scaled(parts)
    below, below_log_scale = _scaled(-parts)
    replicas = above_log_scale - below_log_scale + np.log((weights @ above) / (weights @ below))
    replica_picks = np.argpartition(replicas, -size)[:, -size:]
    return float(left_out[replica_picks].sum(axis=1).mean())


def _scaled(log_odds: Floats) -> tuple[Floats, Floats]:
    """Probabilities over the largest along the first axis, and the log of that largest."""
    logs = log_expit(log_odds)
    largest = logs.max(axis=0)
    return np.exp(logs - largest), largest
