"""Equal weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.errors import require
from sparsefolio.selectors.window import Window
from sparsefolio.weights.base import Weights


@dataclass(frozen=True)
class Equal:
    """The same share for every pick.

    Attributes:
        cap: The largest share of one stock; what it leaves over stays in cash.
    """

    cap: float = 1.0

    def __post_init__(self) -> None:
        require(0 < self.cap <= 1, self, "cap", "above 0 and at most 1")

    def share(self, picks: int) -> float:
        """The share of each stock when this many are picked."""
        return min(1 / picks, self.cap)

    def weigh(self, window: Window) -> Weights:
        return self.of(window.returns.columns)

    def of(self, symbols: pd.Index) -> Weights:
        """The weights of `symbols`, for a caller that has no window."""
        shares = pd.Series(np.full(len(symbols), self.share(len(symbols))), symbols)
        if self.cap * len(symbols) < 1 - 1e-9:
            return Weights(shares, ("the cap per stock left part of the portfolio in cash",))
        return Weights(shares)

    def as_fallback(self, window: Window, reason: str) -> Weights:
        """Equal weights in place of a weighting that failed, with a note that gives `reason`."""
        weights = self.weigh(window)
        return Weights(weights.shares, (f"fell back to equal weights: {reason}", *weights.notes))
