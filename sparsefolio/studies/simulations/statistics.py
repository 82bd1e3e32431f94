"""Experiment 1: the error rates of S and of S̃ at the oracle's threshold."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.selectors import oracle
from sparsefolio.studies.simulations import markets
from sparsefolio.studies.simulations.rates import Row, rates_of, rates_summary
from sparsefolio.studies.simulations.settings import SimulationSettings


class StatisticsCase(NamedTuple):
    stocks: int
    days: int
    noise: float


def points(settings: SimulationSettings) -> list[StatisticsCase]:
    window_lengths = (20, 50) if settings.quick else range(20, 51, 5)
    grid = product((100, 500), window_lengths, (0.1, 0.05))
    cases = [StatisticsCase(stocks, days, noise) for stocks, days, noise in grid]
    return [StatisticsCase(stocks=10, days=20, noise=0.1), *cases]


def measure(settings: SimulationSettings, point: StatisticsCase) -> list[Row]:
    """Both statistics' rates at every sparsity.

    A statistic does not depend on p, so each stock is drawn once mispriced and once fair, and
    the levels of p differ only in which of the two they take, and in their threshold.
    """
    stocks, days, noise = point
    rng = markets.generator(settings, 1, *point)
    precision = markets.oracle_precision(settings)
    # (S, S̃) × data sets × stocks: first all stocks as mispriced, then all as fair.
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
        mispriced = percent * stocks // 100
        sparsity = percent / 100
        columns = np.concatenate([np.arange(mispriced), stocks + np.arange(mispriced, stocks)])
        rejections = values[:, :, columns] >= oracle.threshold(eigenvalues, sparsity)[:, None]
        for method, rejected in zip(("s", "s-tilde"), rejections, strict=True):
            labels = {**point._asdict(), "sparsity": sparsity, "method": method}
            rows.append(labels | rates_of(rejected, mispriced))
    return rows


def summary(table: pd.DataFrame) -> pd.DataFrame:
    return rates_summary(table.query("stocks == 500 and days == 20 and noise == 0.1"))
