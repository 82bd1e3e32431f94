"""Long-only Markowitz weights."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sparsefolio.errors import require
from sparsefolio.notices import Notice
from sparsefolio.numerics import covariance as estimators
from sparsefolio.numerics.arrays import Bools, Floats, Ints
from sparsefolio.numerics.covariance import Covariance, PriorVariance
from sparsefolio.numerics.quadratic import minimum_variance
from sparsefolio.selectors.factor_model import design_of
from sparsefolio.selectors.window import Window
from sparsefolio.weights.base import Weights
from sparsefolio.weights.equal import Equal

CovarianceName = Literal["ledoit-wolf", "factor", "authors"]
# Portfolios are weighed in batches whose returns fit the processor's cache.
_CACHED_NUMBERS = 130_000
_IDLE_PRIOR = Notice("prior_variance had no effect, as it needs covariance=authors", "options")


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
        """The same weighting with its target negated, as a short gains when its stock falls."""
        if self.target is None:
            return self
        return replace(self, target=-self.target)

    def weigh(self, window: Window) -> Weights:
        is_short = window._held is not None and window._held.is_short
        weighting = self.for_short_side() if is_short else self
        shares = weighting._solve(window.returns.to_numpy().T, window)
        if shares is None:
            reason = "no Markowitz portfolio was found for the target return and the cap"
            return Equal(self.cap).as_fallback(window, reason)
        is_prior_idle = self.prior_variance != "mean" and self.covariance != "authors"
        notes = (_IDLE_PRIOR,) if is_prior_idle else ()
        return Weights(pd.Series(shares, window.returns.columns), notes)

    def weigh_many(self, window: Window, picks: Ints) -> Floats:
        """The shares that `weigh` would give for many portfolios at once.

        `picks` is portfolios × picks, and holds positions among the window's stocks. The result
        has the same shape.
        """
        from sparsefolio.numerics.bulk_quadratic import minimum_variances

        returns = np.ascontiguousarray(window.returns.to_numpy().T)
        size = picks.shape[1]
        days = returns.shape[1]
        equal_share = Equal(self.cap).share(size)
        weights = np.full(picks.shape, equal_share)
        if days < 2 or size * self.cap < 1 + 1e-9:
            return weights
        means = returns.mean(axis=1)[picks]
        gaps = means - self._targets(means)[:, None]
        feasible = np.flatnonzero(self._can_reach_target(gaps))
        batches = 1 + len(feasible) * size * days // _CACHED_NUMBERS
        for rows in np.array_split(feasible, batches):
            estimate = self._estimate(returns[picks[rows]], window)
            loadings = np.ascontiguousarray(estimate.loadings)
            weights[rows] = minimum_variances(loadings, estimate.specific, gaps[rows], self.cap)
        # The bulk solver leaves NaN where it fails, so those portfolios are solved one by one.
        for row in np.flatnonzero(np.isnan(weights[:, 0])):
            shares = self._solve(returns[picks[row]], window)
            weights[row] = equal_share if shares is None else shares
        return weights.clip(0)

    def _can_reach_target(self, gaps: Floats) -> Bools:
        """For each portfolio, whether its target lies between its lowest and its highest return.

        `gaps` is portfolios × picks: each pick's mean return less the target.
        """
        # An extreme return comes from filling the worst or the best stocks to the cap in turn.
        extreme_shares = np.clip(1 - self.cap * np.arange(gaps.shape[1]), 0, self.cap)
        ascending = np.sort(gaps, axis=1)
        lowest_gap = ascending @ extreme_shares
        highest_gap = ascending[:, ::-1] @ extreme_shares
        return np.asarray((lowest_gap < 0) & (highest_gap > 0))

    def _solve(self, returns: Floats, window: Window) -> Floats | None:
        """One portfolio's shares from its picks × days `returns`; None without a solution."""
        if returns.shape[1] < 2:
            return None
        means = returns.mean(axis=-1)
        target = float(self._targets(means))
        return minimum_variance(self._estimate(returns, window), means, target, self.cap)

    def _targets(self, means: Floats) -> Floats:
        """Each portfolio's target return. The picks run along the last axis of `means`."""
        if self.target is None:
            return np.asarray(means.mean(axis=-1))
        return np.full(means.shape[:-1], self.target)

    def _estimate(self, returns: Floats, window: Window) -> Covariance:
        if self.covariance == "factor":
            return estimators.factor_model(returns, design_of(window).matrix)
        if self.covariance == "authors":
            return estimators.authors_rule(returns, self.prior_variance)
        return estimators.ledoit_wolf(returns)
