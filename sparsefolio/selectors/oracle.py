"""The Bayes oracle's statistics, thresholds and error rates (Das and Sen, sections 3.1 and 4).

`design` is X (n × d) and `returns` is n × stocks. `variance` is σ²: one number, one per stock,
or None to use RSS / (n − d). `prior_precision` is Λ0, `sparsity` is the share p of stocks that
depart from the null, and `loss_ratio` is δ0 / δA, a false pick's loss over a missed one's.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.chi_square import weighted_tail
from sparsefolio.numerics.regression import least_squares, null_coefficients

__all__ = [
    "ErrorRates",
    "bfdr_threshold",
    "error_rates",
    "inclusion_probability",
    "log_bayes_factor",
    "q_eigenvalues",
    "s_statistic",
    "s_tilde",
    "threshold",
]

Statistic = Literal["s", "s-tilde"]


def s_tilde(design: Floats, returns: Floats, variance: Floats | float | None = None) -> Floats:
    """S̃ = (θ̂ − μ0)ᵀ XᵀX (θ̂ − μ0) / σ², per stock."""
    departure, variances = _departure(design, returns, variance)
    return np.asarray(((design @ departure) ** 2).sum(axis=0) / variances)


def s_statistic(
    design: Floats, returns: Floats, prior_precision: Floats, variance: Floats | float | None = None
) -> Floats:
    """S = (μ_n − μ0)ᵀ Λ_n (μ_n − μ0), per stock."""
    departure, variances = _departure(design, returns, variance)
    information, directions = _whitened_information(design, prior_precision)
    scores = directions.T @ design.T @ design @ departure
    return np.asarray((scores**2 / (variances * (variances + information[:, None]))).sum(axis=0))


def q_eigenvalues(design: Floats, prior_precision: Floats, variance: Floats | float) -> Floats:
    """The d non-zero eigenvalues λ of Q, along the last axis."""
    information, _ = _whitened_information(design, prior_precision)
    return np.asarray(information / (information + np.asarray(variance)[..., None]))


def log_bayes_factor(statistic: Floats, eigenvalues: Floats) -> Floats:
    """log(det(I − Q)^½ · exp(S / 2)): the evidence against the null."""
    return np.asarray((statistic + np.log1p(-eigenvalues).sum(axis=-1)) / 2)


def inclusion_probability(statistic: Floats, eigenvalues: Floats, sparsity: float) -> Floats:
    """P(θ ≠ μ0 | data), with the determinant that the paper's formula omits."""
    log_odds = log_bayes_factor(statistic, eigenvalues) + np.log(sparsity / (1 - sparsity))
    return np.asarray(np.exp(-np.logaddexp(0, -log_odds)))


def threshold(eigenvalues: Floats, sparsity: float, loss_ratio: float = 1.0) -> Floats:
    """c² = −log det(I − Q) + 2 log(f δ): the oracle rejects the null from here up."""
    odds = (1 - sparsity) / sparsity * loss_ratio
    return np.asarray(2 * np.log(odds) - np.log1p(-eigenvalues).sum(axis=-1))


@dataclass(frozen=True)
class ErrorRates:
    """One test's chances of a false pick (type I) and of a missed one (type II)."""

    type_1: float
    type_2: float

    def bfdr(self, sparsity: float) -> float:
        """P(null | rejected). The paper prints t₂ where 1 − t₂ belongs."""
        false_picks = (1 - sparsity) * self.type_1
        true_picks = sparsity * (1 - self.type_2)
        return false_picks / (false_picks + true_picks) if false_picks else 0.0

    def bayes_risk(self, sparsity: float, loss_1: float = 1.0, loss_2: float = 1.0) -> float:
        """The expected loss per stock; with unit losses, the chance of misclassifying it."""
        return (1 - sparsity) * loss_1 * self.type_1 + sparsity * loss_2 * self.type_2


def error_rates(
    level: float, eigenvalues: Floats, statistic: Statistic = "s", residual_dof: int | None = None
) -> ErrorRates:
    """The errors of rejecting when the statistic reaches `level`, for one stock's eigenvalues.

    The paper takes σ as known. For S̃ with an estimated σ, give `residual_dof` = n − d.
    """
    null, alternative = _weights(eigenvalues, statistic)
    return ErrorRates(
        type_1=weighted_tail(level, null, residual_dof),
        type_2=1 - weighted_tail(level, alternative, residual_dof),
    )


def bfdr_threshold(
    bfdr: float,
    eigenvalues: Floats,
    sparsity: float,
    statistic: Statistic = "s-tilde",
    residual_dof: int | None = None,
) -> float:
    """The lowest level at which the BFDR is at most `bfdr`; infinite when there is none."""
    from scipy.optimize import brentq

    null, alternative = _weights(eigenvalues, statistic)

    def excess(level: float) -> float:
        false_picks = (1 - sparsity) * weighted_tail(level, null, residual_dof)
        true_picks = sparsity * weighted_tail(level, alternative, residual_dof)
        return false_picks / (false_picks + true_picks) - bfdr if true_picks else np.inf

    if excess(0.0) <= 0:
        return 0.0
    for ceiling in 2.0 ** np.arange(30):
        if excess(ceiling) < 0:
            return float(brentq(excess, 0.0, ceiling))
    return np.inf


def _weights(eigenvalues: Floats, statistic: Statistic) -> tuple[Floats, Floats]:
    """The statistic's χ² weights under the null and under the alternative."""
    null = {"s": eigenvalues, "s-tilde": np.ones_like(eigenvalues)}[statistic]
    return null, null / (1 - eigenvalues)


def _departure(
    design: Floats, returns: Floats, variance: Floats | float | None
) -> tuple[Floats, Floats]:
    """θ̂ − μ0, and σ² per stock."""
    # Fitting r − Xμ0 gives exactly zero, not rounding noise, for a copy of the market.
    null_returns = design @ null_coefficients(design.shape[1])
    fit = least_squares(design, returns - null_returns[:, None])
    estimated = np.maximum(fit.residual_variance, 1e-24)
    return fit.coefficients, estimated if variance is None else np.asarray(variance)


def _whitened_information(design: Floats, prior_precision: Floats) -> tuple[Floats, Floats]:
    """g and V with Vᵀ Λ0 V = I and Vᵀ XᵀX V = diag(g)."""
    whiten = np.linalg.inv(np.linalg.cholesky(prior_precision)).T
    information, rotation = np.linalg.eigh(whiten.T @ design.T @ design @ whiten)
    return information, whiten @ rotation
