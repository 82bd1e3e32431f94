"""Experiment 4: the chance that the portfolio contains every mispriced stock."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from sparsefolio.selectors.oracle import s_tilde
from sparsefolio.studies.simulations import markets
from sparsefolio.studies.simulations.rates import Row
from sparsefolio.studies.simulations.settings import SimulationSettings

# The paper gives neither here: the size is experiment 1's, the count that of section 2's example.
SIZE, MISPRICED = 25, 5
MARKETS = ((100, 20), (500, 20), (100, 40))
NOISES = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0)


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
        contained += int(np.sum(scores >= scores[:MISPRICED].min()) <= SIZE)
    chance = contained / settings.repeats
    error = math.sqrt(chance * (1 - chance) / settings.repeats)
    return [{**point._asdict(), "probability": chance, "error": error}]
