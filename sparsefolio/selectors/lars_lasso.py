"""The LARS-LASSO selector (Fan, Zhang and Yu 2012, as Das and Sen apply it)."""

import warnings
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from sparsefolio.errors import SettingsError
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.covariance import authors_rule
from sparsefolio.numerics.quadratic import minimum_variance_of_many
from sparsefolio.selectors.base import Picks, best
from sparsefolio.selectors.window import Window


@dataclass(frozen=True)
class LarsLasso:
    """The stocks that LARS-LASSO uses to hedge the Markowitz portfolio of all stocks.

    The score is the size of a stock's coefficient. Most coefficients are negative: Fan's own
    portfolio would underweight those stocks, yet the paper buys them.

    Attributes:
        positive: Keep only the stocks with a positive coefficient.
    """

    positive: bool = False

    def for_short_sales(self) -> NoReturn:
        raise SettingsError(
            "--short cannot go with lars-lasso: it picks stocks that hedge a portfolio, and calls "
            "none overpriced. Name other selectors with --selector."
        )

    def select(self, window: Window, size: int) -> Picks:
        returns = window.returns.sort_index(axis="columns")
        coefficients, solved = hedge_coefficients(returns.to_numpy(), size)
        chosen = coefficients > 0 if self.positive else coefficients != 0
        notes = []
        if not solved:
            notes.append("the Markowitz solve failed, so the equal-weighted portfolio was hedged")
        if chosen.sum() < min(size, len(chosen)):
            notes.append(
                "picked fewer stocks than the portfolio's size; n days support at most n − 1 "
                "picks, about 20 for a month"
            )
        scores = pd.Series(np.abs(coefficients), returns.columns)[chosen]
        figures = pd.DataFrame({"coefficient": coefficients}, returns.columns)
        return Picks(best(scores, size), tuple(notes), figures=figures)


def hedge_coefficients(returns: Floats, size: int) -> tuple[Floats, bool]:
    """The path's last coefficients with at most `size` non-zero, and whether the QP solved.

    `returns` is days × stocks.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    days, stocks = returns.shape
    if days < 2 or stocks < 2:
        return np.zeros(stocks), True
    means = returns.mean(axis=0)
    weights = minimum_variance_of_many(authors_rule(returns.T, "largest"), means, means.mean())
    centred = returns - means
    portfolio = centred.mean(axis=1) if weights is None else centred @ weights
    spreads = portfolio[:, None] - centred
    lengths = np.linalg.norm(spreads, axis=0)
    # A stock that equals the portfolio gets a regressor of zeros.
    lengths[lengths < 1e-12] = np.inf
    # scikit-learn ends the path at an absolute tolerance, which daily returns would meet early.
    scale = 1e4 / (np.linalg.norm(portfolio) or 1.0)
    with warnings.catch_warnings():
        # Near the end the fit is exact and the remaining regressors are degenerate.
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, _, scaled_path = lars_path(spreads / lengths, portfolio * scale, method="lasso")
    path = scaled_path / scale
    # A variable that leaves the model keeps a rounding error in place of zero.
    path[np.abs(path) < 1e-12 * np.abs(path).max(axis=0)] = 0
    stocks_by_step = (path != 0).sum(axis=0)
    last = np.flatnonzero(stocks_by_step <= min(size, days - 1))[-1]
    return path[:, last] / lengths, weights is not None
