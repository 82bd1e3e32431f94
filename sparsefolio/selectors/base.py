"""What a selector is: one method, from a window and a size to picks with scores."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from sparsefolio.selectors.window import Window


@dataclass(frozen=True, eq=False)
class Picks:
    """The chosen stocks' scores by symbol, highest best, and notes for the run's warnings.

    A run groups equal notes and lists their dates, so a note need not name its date.

    Attributes:
        ranking: The score of every stock that would be bought if there were room. `--keep`,
            `--max-per` and the verdict use it.
        figures: Stocks × whatever lies behind the scores, for `select --explain`.
        reserve_empty_places: With fewer picks than `size`, invest only their share of the
            places; the rest of the money goes to the fund, or stays in cash.
    """

    scores: pd.Series
    notes: tuple[str, ...] = ()
    ranking: pd.Series | None = None
    figures: pd.DataFrame | None = None
    reserve_empty_places: bool = False


class Selector(Protocol):
    """Chooses stocks. Settings are constructor arguments; nothing is kept between calls."""

    def select(self, window: Window, size: int) -> Picks | pd.Series:
        """At most `size` of the window's stocks, with their scores."""


def best(scores: pd.Series, size: int) -> pd.Series:
    """The `size` highest scores, best first; ties break by symbol."""
    values = -scores.to_numpy(dtype=np.float64)
    order = np.argsort(values)
    all_differ = (np.diff(values[order]) > 0).all()
    # Sorting text is slow, so the symbols are sorted only when there are ties to break.
    if not all_differ:
        order = np.lexsort((scores.index.to_numpy(dtype=str), values))
    return scores.take(order[:size])


def top(
    ranking: pd.Series, size: int, notes: tuple[str, ...] = (), figures: pd.DataFrame | None = None
) -> Picks:
    """The best `size` stocks of a ranking, as Picks that also hold the whole ranking."""
    return Picks(best(ranking, size), notes, ranking, figures)
