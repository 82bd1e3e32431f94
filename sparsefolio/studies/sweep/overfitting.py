"""How far the best of many backtests can be luck. Returns are sessions × cells, in excess."""

import itertools
from statistics import NormalDist

import numpy as np

from sparsefolio.numerics.arrays import Floats

_BLOCKS = 16
_SPLITS_AT_ONCE = 1000


def deflated_sharpe_ratios(returns: Floats) -> Floats:
    """Per cell, the probability that its true Sharpe ratio beats the best that luck would give.

    Bailey and López de Prado (2014), with every cell counted as an independent trial.
    """
    sessions, cells = returns.shape
    spread = returns.std(axis=0)
    moves = spread > 1e-12
    deflated = np.full(cells, np.nan)
    if moves.sum() < 2:
        return deflated
    standard = (returns[:, moves] - returns[:, moves].mean(axis=0)) / spread[moves]
    ratios = returns[:, moves].mean(axis=0) / spread[moves]
    hurdle = expected_best(float(ratios.var(ddof=1)), cells)
    skews, kurtoses = (standard**3).mean(axis=0), (standard**4).mean(axis=0)
    deflated[moves] = [
        probability_above(hurdle, ratio, sessions, skew, kurtosis)
        for ratio, skew, kurtosis in zip(ratios, skews, kurtoses, strict=True)
    ]
    return deflated


def expected_best(variance: float, trials: int) -> float:
    """The highest Sharpe ratio to expect of so many trials without skill."""
    quantile, gamma = NormalDist().inv_cdf, np.euler_gamma
    best = (1 - gamma) * quantile(1 - 1 / trials) + gamma * quantile(1 - 1 / (trials * np.e))
    return float(np.sqrt(variance) * best)


def probability_above(
    hurdle: float, ratio: float, sessions: int, skew: float, kurtosis: float
) -> float:
    """Ratios are per session, and a normal distribution's kurtosis is 3."""
    variance = (1 - skew * ratio + (kurtosis - 1) / 4 * ratio**2) / max(sessions - 1, 1)
    return NormalDist().cdf((ratio - hurdle) / np.sqrt(variance)) if variance > 0 else np.nan


def overfitting_probability(returns: Floats, blocks: int = _BLOCKS) -> float:
    """How often the best cell of half the history is below the median in the other half.

    Combinatorially symmetric cross-validation (Bailey, Borwein, López de Prado and Zhu 2017).
    A cell at the median counts half.
    """
    sessions, cells = returns.shape
    if cells < 2 or sessions < 2 * blocks:
        return np.nan
    parts = np.array_split(returns, blocks)
    # Each block's count, sum and sum of squares. Those of any half are then a matrix product.
    moments = np.array([[(part**power).sum(axis=0) for part in parts] for power in (0, 1, 2)])
    halves = np.array(list(itertools.combinations(range(blocks), blocks // 2)))
    is_inside = np.zeros((len(halves), blocks))
    np.put_along_axis(is_inside, halves, 1.0, axis=1)
    is_overfitted = []
    for splits in np.array_split(is_inside, 1 + len(is_inside) // _SPLITS_AT_ONCE):
        inside = _sharpe_ratios(splits @ moments)
        outside = _sharpe_ratios((1 - splits) @ moments)
        winner = outside[np.arange(len(splits)), inside.argmax(axis=1), None]
        better = (outside > winner + 1e-12).sum(axis=1)
        worse = (outside < winner - 1e-12).sum(axis=1)
        is_overfitted.append((1 + np.sign(better - worse)) / 2)
    return float(np.concatenate(is_overfitted).mean())


def _sharpe_ratios(moments: Floats) -> Floats:
    count, total, squares = moments
    variance = squares / count - (total / count) ** 2
    return np.where(variance > 1e-24, total / count / np.sqrt(np.maximum(variance, 1e-24)), 0.0)
