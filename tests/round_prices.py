"""Prices that stand at round numbers, so that a test's sums can be checked by eye."""

import numpy as np
import pandas as pd

from tests.support import MARKET


def round_closes(levels, last):
    """Closes at `levels` from 2020-01-31 to `last`. They move before, or they would be stale."""
    days = pd.bdate_range("2019-12-31", last, name="date")
    levels = pd.Series(levels | {MARKET: 1000}, dtype=float)
    moves = np.random.default_rng(0).normal(0, 0.01, (len(days), len(levels)))
    moves[days >= "2020-01-31"] = 0
    return pd.DataFrame(1 + moves, days, levels.index) * levels
