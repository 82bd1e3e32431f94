"""The paper's hierarchical Bayes selector, and the sampler behind it."""

from sparsefolio.selectors.horseshoe.selector import Horseshoe, Posterior

__all__ = ["Horseshoe", "Posterior"]
