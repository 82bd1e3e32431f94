"""Multiple tests that learn from the cross-section how many stocks are mispriced, and how far."""

from sparsefolio.selectors.mispricing.selectors import EmpiricalOracle, LocalHorseshoe

__all__ = ["EmpiricalOracle", "LocalHorseshoe"]
