"""Student's t law: densities and tails in logs, and the quantiles of mixtures."""

import numpy as np
from scipy.special import betaln, stdtr, stdtrit

from sparsefolio.numerics.arrays import Floats

UNDERFLOW = 1e-290
# The distribution function is tabulated at these values of t / (1 + |t|), to within 0.00001.
_NODES = np.linspace(-1, 1, 1025)
# Quantiles are sought on a scale that is logarithmic beyond this distance from zero.
_NEAR_ZERO = 1e-3
_HALVINGS, _SECANTS = 9, 3


def log_kernel(distance: Floats, dof: float, dimension: int = 1) -> Floats:
    """The log density at this squared standardised distance, up to a constant."""
    return -0.5 * (dof + dimension) * np.log1p(distance / dof)


def log_sides(values: Floats, dof: float) -> tuple[Floats, Floats]:
    """log P(T < value) and log P(T > value), which stay distinct however far out the value is."""
    tail = stdtr(dof, -np.abs(values))
    small, large = np.log(np.maximum(tail, UNDERFLOW)), np.log1p(-tail)
    if (is_far := tail < UNDERFLOW).any():
        squares = values[is_far] ** 2
        density = log_kernel(squares, dof) - 0.5 * np.log(dof) - betaln(dof / 2, 0.5)
        small[is_far] = density + np.log1p(squares / dof) - 0.5 * np.log(squares)
    return np.where(values > 0, large, small), np.where(values > 0, small, large)


def mixture_quantiles(
    chances: Floats, weights: Floats, centres: Floats, scales: Floats, dof: float
) -> Floats:
    """Chances × mixtures. Each row of the other arrays is one mixture of t laws.

    A scale may be zero where the centre is. The distribution function is read from a table,
    because SciPy's would take most of a backtest's time.
    """
    inner = _NODES[1:-1]
    table = np.r_[0, stdtr(dof, inner / (1 - np.abs(inner))), 1]
    slopes, half = np.diff(table, append=1), len(table) // 2
    scales = np.maximum(scales, 1e-12)

    def excess(position: Floats, chance: float) -> Floats:
        place = _NEAR_ZERO * np.sinh(position)[:, None] - centres
        place /= np.abs(place) + scales
        place = half * place + half
        node = place.astype(np.intp)
        below = table.take(node) + (place - node) * slopes.take(node)
        return np.asarray(np.einsum("ij,ij->i", weights, below) - chance)

    quantiles = []
    for chance in chances:
        own = np.arcsinh((centres + scales * stdtrit(dof, chance)) / _NEAR_ZERO)
        # With this margin, the halvings move both ends before the secants need their values.
        margin = np.ptp(own, axis=1) / 100
        low, high = own.min(axis=1) - margin, own.max(axis=1) + margin
        under, over = np.full(len(own), -chance), np.full(len(own), 1 - chance)
        for step in range(_HALVINGS + _SECANTS):
            share = 0.5 if step < _HALVINGS else under / (under - over)
            position = low + share * (high - low)
            gap = excess(position, chance)
            low, under = np.where(gap < 0, (position, gap), (low, under))
            high, over = np.where(gap < 0, (high, over), (position, gap))
        holds_zero = (low <= 1e-6) & (high >= -1e-6)
        quantiles.append(np.where(holds_zero, 0.0, _NEAR_ZERO * np.sinh(position)))
    return np.array(quantiles)
