"""P(α > 0) from batches of sweeps, kept in logs so that values near 0 or 1 stay distinct."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from sparsefolio.numerics.arrays import Floats

UNDERFLOW = 1e-290
RESAMPLES = 64


def batch_log_odds(alpha_z: Floats) -> Floats:
    """Each stock's log-odds of α > 0 over one batch of conditional z (sweeps × stocks)."""
    side = np.where(alpha_z.sum(axis=0) > 0, 1.0, -1.0)
    against = -side * alpha_z
    tail = ndtr(against).mean(axis=0)
    log_tail = np.log(np.maximum(tail, UNDERFLOW))
    if (tiny := tail < UNDERFLOW).any():
        log_tail[tiny] = logsumexp(log_ndtr(against[:, tiny]), axis=0) - np.log(len(against))
    return np.asarray(side * (np.log1p(-tail) - log_tail))


@dataclass(frozen=True, eq=False)
class Tails:
    """The log-odds of equally long, nearly independent batches (batches × stocks)."""

    batches: Floats

    def log_odds(self) -> Floats:
        """The log-odds of the mean probability."""
        return self._pooled(np.ones((1, len(self.batches)))).ravel()

    def error(self) -> Floats:
        """The Monte Carlo standard error of each probability."""
        side = np.where(self.batches.sum(axis=0) > 0, 1.0, -1.0)
        tails = np.exp(-np.logaddexp(0, side * self.batches))
        return np.asarray(tails.std(axis=0, ddof=1) / np.sqrt(len(tails)))

    def doubtful_picks(self, size: int, rng: np.random.Generator) -> float:
        """How many of the best `size` an endless run would replace, by the Bayesian bootstrap."""
        scores = self.log_odds()
        if size >= len(scores):
            return 0.0
        picked = scores >= np.partition(scores, -size)[-size]
        replicas = self._pooled(rng.standard_exponential((RESAMPLES, len(self.batches))))
        return float((~picked[np.argpartition(replicas, -size)[:, -size:]]).sum(axis=1).mean())

    def _pooled(self, weights: Floats) -> Floats:
        """The log-odds under each row of weights on the batches."""

        def log_total(log_odds: Floats) -> Floats:
            logs = -np.logaddexp(0, -log_odds)
            top = logs.max(axis=0)
            return np.asarray(top + np.log(np.einsum("rb,bi->ri", weights, np.exp(logs - top))))

        return log_total(self.batches) - log_total(-self.batches)
