"""Experiment 3: the true oracle portfolio against the selected one, out of sample."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.selectors.oracle import s_tilde
from sparsefolio.studies.simulations import markets
from sparsefolio.studies.simulations.rates import Row
from sparsefolio.studies.simulations.settings import SimulationSettings

STOCKS = 500
MISPRICED = 25
TRAINING_DAYS = 20
TEST_DAYS = 20
PORTFOLIOS = ("oracle", "selected", "random")


class PortfolioCase(NamedTuple):
    size: int
    noise: float


def points(settings: SimulationSettings) -> list[PortfolioCase]:
    return [PortfolioCase(size, noise) for noise, size in product((0.03, 0.01), (100, 50))]


def measure(settings: SimulationSettings, point: PortfolioCase) -> list[Row]:
    """Per data set, each equal-weighted portfolio's mean daily return over the test days.

    The random portfolio is not in the paper. It shows what no skill at all would earn.
    """
    size, noise = point
    rng = markets.generator(settings, 3, *point)
    rows: list[Row] = []
    for repeat in range(settings.repeats):
        design = markets.draw_design(settings, TRAINING_DAYS + TEST_DAYS, 1, rng)
        returns = markets.draw_returns(settings, design, STOCKS, MISPRICED, noise, rng)
        scores = s_tilde(design[:TRAINING_DAYS], returns[:TRAINING_DAYS], noise**2)
        selected = np.argsort(-scores)[:size]
        # The oracle holds every mispriced stock, and fills its other places at random.
        fillers = MISPRICED + rng.permutation(STOCKS - MISPRICED)[: size - MISPRICED]
        oracle_picks = np.concatenate([np.arange(MISPRICED), fillers])
        random_picks = rng.permutation(STOCKS)[:size]
        test_returns = returns[TRAINING_DAYS:].mean(axis=0)
        rows.append(
            {
                **point._asdict(),
                "data_set": repeat,
                "found": int((selected < MISPRICED).sum()),
                "oracle": test_returns[oracle_picks].mean(),
                "selected": test_returns[selected].mean(),
                "random": test_returns[random_picks].mean(),
            }
        )
    return rows


def summary(table: pd.DataFrame) -> pd.DataFrame:
    groups = table.groupby(["size", "noise"], sort=False, as_index=False)
    return groups[["found", *PORTFOLIOS]].median()
