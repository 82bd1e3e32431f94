"""Experiment 4: the chance that the portfolio contains every mispriced stock."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.selectors.oracle import s_tilde
from sparsefolio.studies.simulations import markets
from sparsefolio.studies.simulations.rates import Row
from sparsefolio.studies.simulations.settings import SimulationSettings

# The paper gives neither number here. The size is that of experiment 1, and the count of mispriced
# stocks is that of the example in section 2.
SIZE = 25
MISPRICED = 5
# Each market's stocks and days.
MARKETS = ((100, 20), (500, 20), (100, 40))
NOISES = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0)
SHOWN_NOISES = (0.03, 0.1, 0.3)


class ContainmentCase(NamedTuple):
    factors: int
    stocks: int
    days: int
    noise: float


def points(settings: SimulationSettings) -> list[ContainmentCase]:
    grid = product((1, 4), MARKETS, NOISES)
    return [
        ContainmentCase(factors, stocks, days, noise) for factors, (stocks, days), noise in grid
    ]


def measure(settings: SimulationSettings, point: ContainmentCase) -> list[Row]:
    """The share of data sets whose highest S̃ include all mispriced stocks, and its error."""
    factors, stocks, days, noise = point
    rng = markets.generator(settings, 4, *point)
    contained = 0
    for _ in range(settings.repeats):
        design = markets.draw_design(settings, days, factors, rng)
        returns = markets.draw_returns(settings, design, stocks, MISPRICED, noise, rng)
        scores = s_tilde(design, returns, noise**2)
        worst_rank_of_mispriced = np.sum(scores >= scores[:MISPRICED].min())
        if worst_rank_of_mispriced <= SIZE:
            contained += 1
    chance = contained / settings.repeats
    error = math.sqrt(chance * (1 - chance) / settings.repeats)
    return [{**point._asdict(), "probability": chance, "error": error}]


def summary(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[table["noise"].isin(SHOWN_NOISES)]
    wide = shown.pivot_table("probability", index=["stocks", "days", "noise"], columns="factors")
    return wide.add_suffix("-factor").reset_index()
