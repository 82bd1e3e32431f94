"""The k-factor design matrix of a window, reduced to what the window can support."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.regression import Fit, independent_columns, with_intercept
from sparsefolio.selectors.window import Window

# With fewer residual degrees of freedom, a variance estimate is mostly noise.
SPARE_DAYS = 3
_MARKET_COLUMN = 1
_FIGURES = pd.Index(["alpha", "beta", "residual_volatility"])


@dataclass(frozen=True, eq=False)
class Design:
    """X (days × d, full rank: ones, the market, other factors) and what was left out of it."""

    matrix: Floats
    notes: tuple[str, ...]


def design_of(window: Window, *, market_only: bool = False) -> Design:
    """Drop collinear factors, then the last factors until the window is long enough."""
    factors = window.factors.columns[:1] if market_only else window.factors.columns
    names = ["intercept", *factors]
    matrix = with_intercept(window.factors.to_numpy())[:, : len(names)]
    most_columns = len(matrix) - SPARE_DAYS
    if most_columns < 2:
        raise DataError(
            f"The window that ends on {window.date:%Y-%m-%d} has {len(matrix)} daily returns; "
            f"a regression on the market needs {SPARE_DAYS + 2}. Raise --lookback."
        )
    kept = independent_columns(matrix)
    if _MARKET_COLUMN not in kept:
        raise DataError(
            f"The market factor {factors[0]} does not vary in the window that ends on "
            f"{window.date:%Y-%m-%d}. Check its prices, or name another with --factors."
        )
    notes = [
        f"factor {name} was left out: it is constant or collinear with the factors before it"
        for position, name in enumerate(names)
        if position not in kept
    ]
    notes += [
        f"factor {names[position]} was left out: the window is too short for so many factors"
        for position in kept[most_columns:]
    ]
    return Design(matrix[:, kept[:most_columns]], tuple(notes))


def fit_figures(fit: Fit, window: Window) -> pd.DataFrame:
    """Each stock's daily alpha and residual volatility, and its market beta."""
    figures = np.column_stack([*fit.coefficients[:2], np.sqrt(fit.residual_variance)])
    return pd.DataFrame(figures, window.returns.columns, _FIGURES)
