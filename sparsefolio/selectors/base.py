"""What a selector is: one method, from a window and a size to picks with scores."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from sparsefolio.selectors.window import Window


@dataclass(frozen=True, eq=False)
class Picks:
    """The chosen stocks' scores by symbol, highest best, and notes for the run's warnings.

    A run groups equal notes and lists their months, so a note need not name its date.
    """

    scores: pd.Series
    notes: tuple[str, ...] = ()


class Selector(Protocol):
    """Chooses stocks. Settings are constructor arguments; nothing is kept between months."""

    def select(self, window: Window, size: int) -> Picks | pd.Series:
        """At most `size` of the window's stocks, with their scores."""


def best(scores: pd.Series, size: int) -> pd.Series:
    """The `size` highest scores, best first; ties break by symbol."""
    order = np.lexsort((scores.index.to_numpy(dtype=str), -scores.to_numpy(dtype=np.float64)))
    return scores.iloc[order[:size]]
