"""The posterior of every stock's effect, as a mixture over the prior's grid of variances."""

from functools import cached_property

import numpy as np
from scipy.special import softmax

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.numerics.student import UNDERFLOW, log_kernel, log_sides, mixture_quantiles
from sparsefolio.selectors.mispricing.departures import Departures
from sparsefolio.selectors.mispricing.priors import Prior


class Mixture:
    """The posterior of all stocks. Given one of the prior's variances, alpha follows Student's t.

    The private tables are stocks × the prior's variances. The properties have a value per stock.
    """

    def __init__(self, departures: Departures, prior: Prior) -> None:
        self._prior = prior
        self._standard_error = departures.standard_error
        dof = departures.dof
        dimension = len(prior.shape)

        # Along the axes of the prior's shape, an effect's components are independent.
        widths, axes = np.linalg.eigh(prior.shape)
        widths = np.maximum(widths, 1e-12)  # rounding can make the narrowest negative
        values = departures.values @ axes
        effects = np.outer(widths, prior.variances)
        distance = values**2 @ (1 / (1 + effects))
        log_likelihoods = log_kernel(distance, dof, dimension) - 0.5 * np.log1p(effects).sum(axis=0)
        log_likelihoods -= log_likelihoods.max(axis=1, keepdims=True)
        self._logs = log_likelihoods + _learnt_log_prior(log_likelihoods, prior)
        self._chances: Floats = softmax(self._logs, axis=1)

        # The centre and scale of alpha's t law, in standard errors.
        share_kept = effects / (1 + effects)
        self._dof = dof + dimension
        self._centres = (values * axes[-1]) @ share_kept
        self._scales = np.sqrt(axes[-1] ** 2 @ share_kept * (dof + distance) / self._dof)

    @property
    def mispriced(self) -> Floats:
        """The posterior mean of the prior's `weights`, between 0 and 1."""
        return np.minimum(self._chances @ self._prior.weights, 1)

    @property
    def signal_log_odds(self) -> Floats:
        """The log-odds that the stock is mispriced, in any direction."""
        is_signal = self._prior.is_signal
        return _log_sum(self._logs[:, is_signal]) - _log_sum(self._logs[:, ~is_signal])

    @property
    def underpriced_log_odds(self) -> Floats:
        """The log-odds that the stock is mispriced and has a positive alpha."""
        log_positive, log_negative = self._log_sides
        is_signal = self._prior.is_signal
        in_favour = (self._logs + log_positive)[:, is_signal]
        against = np.where(is_signal, self._logs + log_negative, self._logs)
        return _log_sum(in_favour) - _log_sum(against)

    @property
    def positive_alpha(self) -> Floats:
        """The probability that alpha is above zero."""
        log_positive, _ = self._log_sides
        positive = np.exp(log_positive) * (self._prior.variances > 0)
        return np.asarray(np.minimum((self._chances * positive).sum(axis=1), 1))

    @property
    def alpha(self) -> Floats:
        """The posterior mean of the daily alpha."""
        return np.asarray(self._standard_error * (self._chances * self._centres).sum(axis=1))

    def alpha_interval(self, level: float) -> Floats:
        """Central intervals of the daily alpha, as (lower, upper) × stocks."""
        ends = np.array([1 - level, 1 + level]) / 2
        quantiles = mixture_quantiles(ends, self._chances, self._centres, self._scales, self._dof)
        return self._standard_error * quantiles

    @cached_property
    def _log_sides(self) -> tuple[Floats, Floats]:
        """log P(alpha > 0) and log P(alpha < 0), given each variance."""
        return log_sides(self._centres / np.maximum(self._scales, UNDERFLOW), self._dof)


def _learnt_log_prior(log_likelihoods: Floats, prior: Prior) -> Floats:
    """Stocks × variances: each stock's log prior up to a constant, learnt from the other stocks."""
    marginal = np.maximum(np.exp(log_likelihoods) @ prior.chances.T, UNDERFLOW)
    market_chances = softmax(prior.log_hyperprior + np.log(marginal).sum(axis=0))
    # Dividing by a stock's own marginal takes its evidence out again.
    return np.asarray(np.log(np.maximum((market_chances / marginal) @ prior.chances, UNDERFLOW)))


def supported(log_odds: Floats, bfdr: float) -> Bools:
    """Which stocks to declare: the most, best first, with at most `bfdr` expected to be false.

    A stock that is more likely false than true is never declared, even if sure ones leave room.
    """
    order = np.argsort(-log_odds, kind="stable")
    chance_false = np.exp(-np.logaddexp(0, log_odds[order]))
    is_within_bfdr = chance_false.cumsum() <= bfdr * np.arange(1, len(order) + 1)
    passing = np.empty(len(order), dtype=bool)
    passing[order] = is_within_bfdr & (chance_false < 0.5)
    return passing


def _log_sum(logs: Floats) -> Floats:
    """The log-sum-exp of each row; several times faster than SciPy's at this size."""
    top = logs.max(axis=1)
    return np.asarray(top + np.log(np.exp(logs - top[:, None]).sum(axis=1)))
