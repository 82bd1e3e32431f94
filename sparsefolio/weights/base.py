"""What a weighting is: one method, from a window of the picks to their shares."""

from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from sparsefolio.selectors.window import Window


@dataclass(frozen=True, eq=False)
class Weights:
    """Shares of the portfolio by symbol, and notes for the run's warnings.

    None is negative and they sum to at most one; the rest stays in cash. Those of a weighting
    with `signed = True` may be negative, and stay within `--exposure`.
    """

    shares: pd.Series
    notes: tuple[str, ...] = ()


class Weighting(Protocol):
    """Divides the portfolio. Settings are constructor arguments."""

    def weigh(self, window: Window) -> Weights | pd.Series:
        """A share for each stock of the window, which holds the picks alone."""
