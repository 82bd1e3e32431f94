"""Experiment 1: the error rates of S and of S̃ at the oracle's threshold."""

from itertools import product
from typing import NamedTuple

import numpy as np

from sparsefolio.selectors import oracle
from sparsefolio.studies.simulations import markets
from sparsefolio.studies.simulations.rates import Row, rates_of
from sparsefolio.studies.simulations.settings import SimulationSettings


class StatisticsCase(NamedTuple):
    stocks: int
    days: int
    noise: float


def points(settings: SimulationSettings) -> list[StatisticsCase]:
    days = (20, 50) if settings.quick else range(20, 51, 5)
    return [
        StatisticsCase(10, 20, 0.1),
        *map(StatisticsCase._make, product((100, 500), days, (0.1, 0.05))),
    ]


def measure(settings: SimulationSettings, point: StatisticsCase) -> list[Row]:
    """Both statistics' rates at every sparsity.

    A statistic does not depend on p, so each stock is drawn once mispriced and once fair, and
    the levels of p differ only in which of the two they take, and in their threshold.
    """
    stocks, days, noise = point
    rng, precision = markets.generator(settings, 1, *point), markets.oracle_precision(settings)
    values = np.empty((2, settings.repeats, 2 * stocks))
    eigenvalues = np.empty((settings.repeats, 2))
    for repeat in range(settings.repeats):
        design = markets.draw_design(settings, days, 1, rng)
        returns = markets.draw_returns(settings, design, 2 * stocks, stocks, noise, rng)
        values[0, repeat] = oracle.s_statistic(design, returns, precision, noise**2)
        values[1, repeat] = oracle.s_tilde(design, returns, noise**2)
        eigenvalues[repeat] = oracle.q_eigenvalues(design, precision, noise**2)

    rows = []
    for percent in settings.sparsity_percents:
        mispriced, sparsity = percent * stocks // 100, percent / 100
        taken = values[:, :, np.r_[:mispriced, stocks + mispriced : 2 * stocks]]
        rejections = taken >= oracle.threshold(eigenvalues, sparsity)[:, None]
        for method, rejected in zip(("s", "s-tilde"), rejections, strict=True):
            where = {**point._asdict(), "sparsity": sparsity, "method": method}
            rows.append(where | rates_of(rejected, mispriced))
    return rows
