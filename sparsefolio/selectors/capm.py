"""The CAPM selector."""

from dataclasses import dataclass

import pandas as pd

from sparsefolio.numerics.regression import least_squares
from sparsefolio.selectors.base import Picks, best
from sparsefolio.selectors.factor_model import design_of
from sparsefolio.selectors.window import Window


@dataclass(frozen=True)
class Capm:
    """The stocks with the highest alpha against the market alone."""

    def select(self, window: Window, size: int) -> Picks:
        design = design_of(window, market_only=True)
        alphas = least_squares(design.matrix, window.returns.to_numpy()).coefficients[0]
        return Picks(best(pd.Series(alphas, window.returns.columns), size), design.notes)
