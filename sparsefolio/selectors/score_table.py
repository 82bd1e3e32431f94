"""Scores that were worked out elsewhere, as a selector."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.market.dated_values import DatedValues, day_number
from sparsefolio.notices import grave
from sparsefolio.selectors.base import Picks, top
from sparsefolio.selectors.window import Window


@dataclass(frozen=True)
class ScoreTable:
    """Takes the latest row that is dated within or before the period that has just ended."""

    table: DatedValues
    warnings: tuple[str, ...] = ()

    def select(self, window: Window, size: int) -> Picks:
        table = self.table
        symbols = window.returns.columns
        past_days = table.dates[table.dates <= day_number(window.period_end)]
        if not len(past_days):
            return Picks(pd.Series(dtype=float), (f"{table.source} has no scores yet",))
        latest_day = int(past_days[-1])
        values, ages = table.as_of(latest_day, symbols)
        is_in_latest_row = ages == 0
        is_recent = ages <= table.stale_after / 2
        notes: list[str] = []
        if day_number(window.date) - latest_day > table.stale_after / 2 + 5:
            notes.append(
                grave(f"the scores were stale: {table.source} has missed an update", "stale")
            )
        if 2 * np.sum(is_in_latest_row) < np.sum(is_recent):
            notes.append(
                f"the latest row of {table.source} left out most stocks that had recent scores; "
                "to take each stock's own latest value, give the file with --data"
            )
        return top(pd.Series(values, symbols)[is_in_latest_row], size, tuple(notes))
