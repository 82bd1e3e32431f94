"""Least squares of many stocks on one design matrix."""

from dataclasses import dataclass

import numpy as np

from sparsefolio.numerics.arrays import Floats

# A column is collinear when the earlier ones explain all but this share of its length.
COLLINEAR = 1e-6


@dataclass(frozen=True)
class Fit:
    """Coefficients (d × stocks), residual variances RSS / (n − d), and XᵀX."""

    coefficients: Floats
    residual_variance: Floats
    gram: Floats


def with_intercept(factors: Floats) -> Floats:
    """The paper's X: a column of ones, then the factors."""
    return np.column_stack([np.ones(len(factors)), factors])


def null_coefficients(dimension: int) -> Floats:
    """The paper's μ0: no alpha, a market beta of one, no other exposure."""
    return np.eye(1, dimension, 1).ravel()


def independent_columns(design: Floats) -> list[int]:
    """Positions of the columns that add something to those on their left."""
    kept: list[int] = []
    for position, column in enumerate(design.T):
        earlier = design[:, kept]
        residual = column - earlier @ np.linalg.lstsq(earlier, column, rcond=None)[0]
        if np.linalg.norm(residual) > COLLINEAR * np.linalg.norm(column):
            kept.append(position)
    return kept


def least_squares(design: Floats, returns: Floats) -> Fit:
    """Regress each column of `returns` (n × stocks) on a full-rank `design` (n × d, n > d)."""
    days, dimension = design.shape
    coefficients = np.linalg.pinv(design) @ returns
    residuals = returns - design @ coefficients
    return Fit(coefficients, (residuals**2).sum(axis=0) / (days - dimension), design.T @ design)
