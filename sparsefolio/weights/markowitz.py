"""Long-only Markowitz weights."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd

from sparsefolio.errors import require
from sparsefolio.numerics import covariance as estimators
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.covariance import Covariance, PriorVariance
from sparsefolio.numerics.quadratic import minimum_variance
from sparsefolio.selectors.factor_model import design_of
from sparsefolio.selectors.window import Window
from sparsefolio.weights.base import Weights
from sparsefolio.weights.equal import Equal

CovarianceName = Literal["ledoit-wolf", "factor", "authors"]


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

    def weigh(self, window: Window) -> Weights:
        shares = self.solve(window.returns.to_numpy().T, window)
        if shares is None:
            reason = "no Markowitz portfolio was found for the target return and the cap"
            return Equal(self.cap).as_fallback(window, reason)
        return Weights(pd.Series(shares, window.returns.columns))

    def solve(self, returns: Floats, window: Window) -> Floats | None:
        """The weights for `returns` (stocks × days); None if there are none."""
        if returns.shape[1] < 2:
            return None
        means = returns.mean(axis=-1)
        target = float(self.targets(means))
        return minimum_variance(self.estimate(returns, window), means, target, self.cap)

    def targets(self, means: Floats) -> Floats:
        """The target of each portfolio in `means` (..., stocks)."""
        if self.target is None:
            return np.asarray(means.mean(axis=-1))
        return np.full(means.shape[:-1], self.target)

    def estimate(self, returns: Floats, window: Window) -> Covariance:
        """The covariance of each portfolio in `returns` (..., stocks, days)."""
        if self.covariance == "factor":
            return estimators.factor_model(returns, design_of(window).matrix)
        if self.covariance == "authors":
            return estimators.authors_rule(returns, self.prior_variance)
        return estimators.ledoit_wolf(returns)
