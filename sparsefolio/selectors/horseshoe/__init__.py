"""The paper's hierarchical Bayes selector, and the sampler behind it."""

from sparsefolio.selectors.horseshoe.posterior import Posterior
from sparsefolio.selectors.horseshoe.selector import Horseshoe

__all__ = ["Horseshoe", "Posterior"]
