"""Covariances of more stocks than days, for one portfolio or a stack of them.

`returns` is (..., stocks, days) throughout.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparsefolio.numerics.arrays import Floats

PriorVariance = Literal["mean", "largest", "one"]


@dataclass(frozen=True)
class Covariance:
    """Σ = loadings · loadingsᵀ + diag(specific), a form that solvers can exploit."""

    loadings: Floats
    specific: Floats


def ledoit_wolf(returns: Floats) -> Covariance:
    """Ledoit and Wolf's (2004) shrinkage toward a multiple of the identity.

    scikit-learn has the same estimate, but for one portfolio at a time.
    """
    stocks, days = returns.shape[-2:]
    centred = _centred(returns)
    transposed = np.swapaxes(centred, -1, -2)
    daily_squares = np.einsum("...sd,...sd->...d", centred, centred)
    mean_variance = daily_squares.sum(axis=-1) / (days * stocks)
    gram = transposed @ centred if days < stocks else centred @ transposed
    squared_norm = np.einsum("...ij,...ij->...", gram, gram) / days**2
    distance = squared_norm - stocks * mean_variance**2
    noise = ((daily_squares**2).sum(axis=-1) / days - squared_norm) / days
    shrinkage = np.clip(noise / np.maximum(distance, 1e-300), 0, 1)
    return _blend(centred, (1 - shrinkage) / days, shrinkage * mean_variance)


def authors_rule(returns: Floats, prior_variance: PriorVariance) -> Covariance:
    """Das and Sen's Σ = q S + (1 − q) s² I, with s² chosen by `prior_variance`."""
    stocks, days = returns.shape[-2:]
    prior_days = stocks - days + 2 if days <= stocks else 1
    sample_share = (prior_days + days + 1) / (prior_days + days + stocks)
    variances = returns.var(axis=-1, ddof=1)
    prior = {
        "mean": variances.mean(axis=-1),
        "largest": variances.max(axis=-1),
        "one": np.ones(returns.shape[:-2]),
    }[prior_variance]
    return _blend(
        _centred(returns), np.asarray(sample_share / (days - 1)), (1 - sample_share) * prior
    )


def factor_model(returns: Floats, design: Floats) -> Covariance:
    """Bᵀ Σ_X B + diag(σ²), from least squares on `design` (ones first, full rank)."""
    days, dimension = design.shape
    basis = np.linalg.qr(design)[0]
    explained = returns @ basis
    residuals = returns - explained @ basis.T
    return Covariance(
        loadings=explained[..., 1:] / np.sqrt(days - 1),
        specific=(residuals**2).sum(axis=-1) / (days - dimension),
    )


def _centred(returns: Floats) -> Floats:
    return np.asarray(returns - returns.mean(axis=-1, keepdims=True))


def _blend(centred: Floats, sample_weight: Floats, diagonal: Floats) -> Covariance:
    """Σ = sample_weight · centred · centredᵀ + diagonal · I."""
    return Covariance(
        centred * np.sqrt(sample_weight)[..., None, None],
        np.asarray(diagonal)[..., None] * np.ones(centred.shape[:-1]),
    )
