"""The Bayes oracle selector (Das and Sen, sections 3.1 and 4)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sparsefolio.errors import require
from sparsefolio.numerics.regression import least_squares
from sparsefolio.selectors import oracle
from sparsefolio.selectors.base import Picks, best
from sparsefolio.selectors.factor_model import design_of, fit_figures
from sparsefolio.selectors.window import Window


@dataclass(frozen=True)
class BayesOracle:
    """The stocks that depart furthest from the market, in either direction (highest S̃).

    Attributes:
        underpriced: Also require a positive alpha.
        threshold: Keep only the stocks that reach the oracle's threshold, which may be none.
        bfdr: Keep only as many as allow this share of false picks, which may be none.
        sparsity: For those two tests, the share p of stocks thought to depart from the market.
        loss_ratio: A false pick's loss over a missed one's, for the threshold.
        prior_scale: g in Λ0 = XᵀX / (g σ²); by default the window's days, which makes the
            prior worth one day of data.
        signed: Give each score the sign of the stock's alpha. `--short` turns this on.
    """

    underpriced: bool = False
    threshold: bool = False
    bfdr: float | None = None
    sparsity: float = 0.05
    loss_ratio: float = 1.0
    prior_scale: float | None = None
    signed: bool | None = None

    def __post_init__(self) -> None:
        require(not (self.threshold and self.bfdr), self, "bfdr", "left out when threshold is on")
        require(0 < self.sparsity < 1, self, "sparsity", "between 0 and 1")
        require(self.bfdr is None or 0 < self.bfdr < 1, self, "bfdr", "between 0 and 1")
        require(self.loss_ratio > 0, self, "loss_ratio", "positive")
        require(self.prior_scale is None or self.prior_scale > 0, self, "prior_scale", "positive")

    def for_short_sales(self) -> Self:
        require(self.signed is not False, self, "signed", "true with --short")
        return replace(self, signed=True)

    def select(self, window: Window, size: int) -> Picks:
        design = design_of(window)
        returns = window.returns.to_numpy()
        scores = oracle.s_tilde(design.matrix, returns)
        passing = scores >= self._level(*design.matrix.shape)
        fit = least_squares(design.matrix, returns)
        alphas = fit.coefficients[0]
        signs = np.sign(alphas) if self.signed else 1.0
        if self.underpriced and not self.signed:
            passing &= alphas > 0
        notes = design.notes
        if passing.sum() < min(size, len(scores)):
            notes += ("fewer stocks than the portfolio's size passed the oracle's test",)
        ranking = pd.Series(signs * scores, window.returns.columns)[passing]
        figures = fit_figures(fit, window).rename(columns={"beta": "market_loading"})
        picks = best(ranking[ranking > 0] if self.signed else ranking, size)
        return Picks(picks, notes, ranking, figures.assign(s_tilde=scores))

    def _level(self, days: int, dimension: int) -> float:
        """The S̃ that a stock must reach to be picked."""
        if not (self.threshold or self.bfdr):
            return 0.0
        scale = self.prior_scale or days
        eigenvalues = np.full(dimension, scale / (1 + scale))
        dof = days - dimension
        if self.bfdr:
            return oracle.bfdr_threshold(self.bfdr, eigenvalues, self.sparsity, residual_dof=dof)

        from scipy import stats

        # c² assumes a known σ. With σ̂, S̃ / d is F: use the level with the same type I error.
        known_sigma_level = oracle.threshold(eigenvalues, self.sparsity, self.loss_ratio)
        type_1_error = stats.chi2.sf(known_sigma_level, dimension)
        return float(dimension * stats.f.isf(type_1_error, dimension, dof))
