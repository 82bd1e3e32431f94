"""Long-only Markowitz weights."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sparsefolio.errors import require
from sparsefolio.numerics import covariance as estimators
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.numerics.covariance import Covariance, PriorVariance
from sparsefolio.numerics.quadratic import minimum_variance
from sparsefolio.selectors.factor_model import design_of
from sparsefolio.selectors.window import Window
from sparsefolio.weights.base import Weights
from sparsefolio.weights.equal import Equal

CovarianceName = Literal["ledoit-wolf", "factor", "authors"]
# Portfolios are weighed in batches whose returns fit the processor's cache.
_CACHED_NUMBERS = 130_000


@dataclass(frozen=True)
class Markowitz:
    """The least variance for a target return, without short sales.

    Attributes:
        covariance: Ledoit-Wolf shrinkage, the factor model's covariance, or the authors' rule.
        prior_variance: s² in the authors' rule: the mean variance, the largest, or one.
        cap: The largest share of one stock.
        target: The mean daily excess log return to aim for; by default that of the picks.
    """

    covariance: CovarianceName = "ledoit-wolf"
    prior_variance: PriorVariance = "mean"
    cap: float = 1.0
    target: float | None = None

    def __post_init__(self) -> None:
        for setting, kind in (("covariance", CovarianceName), ("prior_variance", PriorVariance)):
            choices = get_args(kind)
            require(getattr(self, setting) in choices, self, setting, " or ".join(choices))
        require(0 < self.cap <= 1, self, "cap", "above 0 and at most 1")

    def for_short_side(self) -> "Markowitz":
        """A short position reaches the target when its stock falls by as much."""
        return self if self.target is None else replace(self, target=-self.target)

    def weigh(self, window: Window) -> Weights:
        side = self.for_short_side() if window._held and window._held.is_short else self
        shares = side._solve(window.returns.to_numpy().T, window)
        if shares is None:
            reason = "no Markowitz portfolio was found for the target return and the cap"
            return Equal(self.cap).as_fallback(window, reason)
        return Weights(pd.Series(shares, window.returns.columns))

    def weigh_many(self, window: Window, picks: Ints) -> Floats:
        """What `weigh` would give for each row of `picks`, positions among the window's stocks."""
        from sparsefolio.numerics.bulk_quadratic import minimum_variances

        returns = np.ascontiguousarray(window.returns.to_numpy().T)
        count, days = picks.shape[1], returns.shape[1]
        equal = Equal(self.cap).share(count)
        weights = np.full(picks.shape, equal)
        if days < 2 or count * self.cap < 1 + 1e-9:
            return weights
        means = returns.mean(axis=1)[picks]
        gaps = means - self._targets(means)[:, None]
        # The highest attainable return fills the best stocks to the cap, one after another.
        greedy = np.clip(1 - self.cap * np.arange(count), 0, self.cap)
        ordered = np.sort(gaps, axis=1)
        feasible = np.flatnonzero((ordered @ greedy < 0) & (ordered[:, ::-1] @ greedy > 0))
        for rows in np.array_split(feasible, 1 + len(feasible) * count * days // _CACHED_NUMBERS):
            estimate = self._estimate(returns[picks[rows]], window)
            loadings = np.ascontiguousarray(estimate.loadings)
            weights[rows] = minimum_variances(loadings, estimate.specific, gaps[rows], self.cap)
        for row in np.flatnonzero(np.isnan(weights[:, 0])):
            solved = self._solve(returns[picks[row]], window)
            weights[row] = equal if solved is None else solved
        return weights.clip(0)

    def _solve(self, returns: Floats, window: Window) -> Floats | None:
        if returns.shape[1] < 2:
            return None
        means = returns.mean(axis=-1)
        target = float(self._targets(means))
        return minimum_variance(self._estimate(returns, window), means, target, self.cap)

    def _targets(self, means: Floats) -> Floats:
        if self.target is None:
            return np.asarray(means.mean(axis=-1))
        return np.full(means.shape[:-1], self.target)

    def _estimate(self, returns: Floats, window: Window) -> Covariance:
        if self.covariance == "factor":
            return estimators.factor_model(returns, design_of(window).matrix)
        if self.covariance == "authors":
            return estimators.authors_rule(returns, self.prior_variance)
        return estimators.ledoit_wolf(returns)
