"""The posterior of every stock's effect, as a mixture over the prior's grid of variances."""

from functools import cached_property

import numpy as np
from scipy.special import softmax

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.numerics.student import UNDERFLOW, log_kernel, log_sides, mixture_quantiles
from sparsefolio.selectors.mispricing.departures import Departures
from sparsefolio.selectors.mispricing.priors import Prior


class Mixture:
    """Tables are stocks × the prior's variances. Given one of those, alpha follows Student's t."""

    def __init__(self, departures: Departures, prior: Prior) -> None:
        self._prior, self._unit = prior, departures.standard_error
        dof, dimension = departures.dof, len(prior.shape)
        widths, axes = np.linalg.eigh(prior.shape)
        widths = np.maximum(widths, 1e-12)  # rounding can make the narrowest negative
        values, effects = departures.values @ axes, np.outer(widths, prior.variances)
        distance = values**2 @ (1 / (1 + effects))
        logs = log_kernel(distance, dof, dimension) - 0.5 * np.log1p(effects).sum(axis=0)
        logs -= logs.max(axis=1, keepdims=True)

        marginal = np.maximum(np.exp(logs) @ prior.chances.T, UNDERFLOW)
        markets = softmax(prior.log_hyperprior + np.log(marginal).sum(axis=0))
        # Dividing by its own marginal leaves each stock a prior learnt from the other stocks.
        self._logs = logs + np.log(np.maximum((markets / marginal) @ prior.chances, UNDERFLOW))
        self._chances: Floats = softmax(self._logs, axis=1)

        kept = effects / (1 + effects)
        self._dof = dof + dimension
        self._centres = (values * axes[-1]) @ kept
        self._scales = np.sqrt(axes[-1] ** 2 @ kept * (dof + distance) / self._dof)

    @property
    def mispriced(self) -> Floats:
        return np.minimum(self._chances @ self._prior.weights, 1)

    @property
    def signal_log_odds(self) -> Floats:
        is_signal = self._prior.is_signal
        return _log_sum(self._logs[:, is_signal]) - _log_sum(self._logs[:, ~is_signal])

    @property
    def underpriced_log_odds(self) -> Floats:
        """Of a signal whose alpha is positive."""
        (positive, other), is_signal = self._sides, self._prior.is_signal
        against = np.where(is_signal, self._logs + other, self._logs)
        return _log_sum((self._logs + positive)[:, is_signal]) - _log_sum(against)

    @property
    def positive_alpha(self) -> Floats:
        positive = np.exp(self._sides[0]) * (self._prior.variances > 0)
        return np.asarray(np.minimum((self._chances * positive).sum(axis=1), 1))

    @property
    def alpha(self) -> Floats:
        return np.asarray(self._unit * (self._chances * self._centres).sum(axis=1))

    def alpha_interval(self, level: float) -> Floats:
        """The lower ends, then the upper ends."""
        ends = np.array([1 - level, 1 + level]) / 2
        laws = self._chances, self._centres, self._scales
        return self._unit * mixture_quantiles(ends, *laws, self._dof)

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        return log_sides(self._centres / np.maximum(self._scales, UNDERFLOW), self._dof)


def supported(log_odds: Floats, bfdr: float) -> Bools:
    """The most claims, best first, whose expected share of false ones is at most `bfdr`.

    A claim that is more likely false than true is never made, though sure ones leave room for it.
    """
    order = np.argsort(-log_odds, kind="stable")
    false = np.exp(-np.logaddexp(0, log_odds[order]))
    passing = np.empty(len(order), dtype=bool)
    passing[order] = (false.cumsum() <= bfdr * np.arange(1, len(order) + 1)) & (false < 0.5)
    return passing


def _log_sum(logs: Floats) -> Floats:
    """Along rows; several times faster than SciPy's at this size."""
    top = logs.max(axis=1)
    return np.asarray(top + np.log(np.exp(logs - top[:, None]).sum(axis=1)))
