"""The CAPM selector."""

from dataclasses import dataclass

from sparsefolio.numerics.regression import least_squares
from sparsefolio.selectors.base import Picks, top
from sparsefolio.selectors.factor_model import design_of, fit_figures
from sparsefolio.selectors.window import Window


@dataclass(frozen=True)
class Capm:
    """The stocks with the highest alpha against the market alone."""

    def select(self, window: Window, size: int) -> Picks:
        design = design_of(window, market_only=True)
        fit = least_squares(design.matrix, window.returns.to_numpy())
        figures = fit_figures(fit, window)
        return top(figures["alpha"], size, design.notes, figures)
