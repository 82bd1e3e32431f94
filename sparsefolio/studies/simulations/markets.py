"""Simulated markets in which the first stocks are mispriced and the rest follow the null."""

import numpy as np
from numpy.random import Generator

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.regression import null_coefficients, with_intercept
from sparsefolio.studies.simulations.settings import SimulationSettings

PAPER_PRECISION = np.array([[0.5, 0.3], [0.3, 0.7]])


def generator(settings: SimulationSettings, experiment: int, *point: float) -> Generator:
    """A stream of its own for each point, so that neither workers nor other points affect it."""
    whole_numbers = [round(1e6 * value) for value in point]
    return np.random.default_rng([settings.seed, experiment, *whole_numbers])


def draw_design(settings: SimulationSettings, days: int, factors: int, rng: Generator) -> Floats:
    """X: ones, then independent factors, the market first."""
    return with_intercept(rng.normal(settings.market_mean, settings.market_sd, (days, factors)))


def draw_returns(
    settings: SimulationSettings,
    design: Floats,
    stocks: int,
    mispriced: int,
    noise: float,
    rng: Generator,
) -> Floats:
    """Days × stocks, with residual sd `noise`."""
    days, dimension = design.shape
    effects = rng.normal(0, np.sqrt(settings.effect_variance), (dimension, mispriced))
    returns = rng.normal(0, noise, (days, stocks))
    returns += (design @ null_coefficients(dimension))[:, None]
    returns[:, :mispriced] += design @ effects
    return returns


def oracle_precision(settings: SimulationSettings) -> Floats:
    """The Λ0 given to the oracle. The paper's differs from the one that generates its data."""
    if settings.oracle_prior == "paper":
        return PAPER_PRECISION
    return np.eye(2) / settings.effect_variance
