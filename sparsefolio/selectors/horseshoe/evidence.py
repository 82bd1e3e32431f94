"""A window's returns, reduced to what the sampler needs and put on the priors' scale."""

from typing import NamedTuple

import numpy as np

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.regression import null_coefficients

PERCENT = 100.0


class Evidence(NamedTuple):
    """Sufficient statistics of e_i = r_i − Xμ0: XᵀX, Xᵀe (d × stocks), eᵀe and n."""

    gram: Floats
    cross: Floats
    squares: Floats
    days: int


def evidence_of(design: Floats, returns: Floats) -> Evidence:
    """From X (ones first) and returns (days × stocks), both given as fractions."""
    days, dimension = design.shape
    design = np.column_stack([design[:, 0], PERCENT * design[:, 1:]])
    excess = PERCENT * np.ascontiguousarray(returns)
    excess -= (design @ null_coefficients(dimension))[:, None]
    # Unlike BLAS, einsum rounds alike whatever the number of threads, so chains are repeatable.
    gram = np.einsum("tj,ti->ji", design, design, order="C")
    cross = np.einsum("tj,ti->ji", design, excess, order="C")
    return Evidence(gram, cross, (excess**2).sum(axis=0), days)
