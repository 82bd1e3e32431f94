"""The interface of a weighting: one method that gives each pick its share of the portfolio."""

from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from sparsefolio.selectors.window import Window


@dataclass(frozen=True, eq=False)
class Weights:
    """Shares of the portfolio by symbol, and notes for the run's warnings.

    No share is negative, and they sum to at most one; the rest stays in cash. A weighting with
    `signed = True` may give negative shares, as long as each side stays within `--exposure`.
    """

    shares: pd.Series
    notes: tuple[str, ...] = ()


class Weighting(Protocol):
    """Divides the portfolio. Settings are constructor arguments."""

    def weigh(self, window: Window) -> Weights | pd.Series:
        """A share for each stock of the window, which holds the picks alone."""
