"""Student's t law: densities and tails in logs, and the quantiles of mixtures."""

from collections.abc import Callable

import numpy as np
from scipy.special import betaln, stdtr, stdtrit

from sparsefolio.numerics.arrays import Floats

UNDERFLOW = 1e-290
# The distribution function is tabulated at these values of t / (1 + |t|), to within 0.00001.
_NODES = np.linspace(-1, 1, 1025)
# Quantiles are sought on a scale that is logarithmic beyond this distance from zero.
_NEAR_ZERO = 1e-3
# A quantile is found by so many steps of bisection, and then of the secant method.
_HALVINGS = 9
_SECANTS = 3


def log_kernel(distance: Floats, dof: float, dimension: int = 1) -> Floats:
    """The log density at this squared standardised distance, up to a constant."""
    return -0.5 * (dof + dimension) * np.log1p(distance / dof)


def log_sides(values: Floats, dof: float) -> tuple[Floats, Floats]:
    """log P(T < value) and log P(T > value), which stay distinct however far out the value is."""
    tail = stdtr(dof, -np.abs(values))
    small = np.log(np.maximum(tail, UNDERFLOW))
    large = np.log1p(-tail)
    is_far = tail < UNDERFLOW
    if is_far.any():
        # So far out, the tail follows from the density.
        squares = values[is_far] ** 2
        density = log_kernel(squares, dof) - 0.5 * np.log(dof) - betaln(dof / 2, 0.5)
        small[is_far] = density + np.log1p(squares / dof) - 0.5 * np.log(squares)
    return np.where(values > 0, large, small), np.where(values > 0, small, large)


def mixture_quantiles(
    chances: Floats, weights: Floats, centres: Floats, scales: Floats, dof: float
) -> Floats:
    """The quantiles at these `chances` of mixtures of t laws, as chances × mixtures.

    The other arrays are mixtures × components. A scale may be zero where the centre is. The
    distribution function is read from a table, because SciPy's would take most of a backtest's
    time.
    """
    inner_nodes = _NODES[1:-1]
    table = np.r_[0, stdtr(dof, inner_nodes / (1 - np.abs(inner_nodes))), 1]
    slopes = np.diff(table, append=1)
    middle_node = len(table) // 2
    scales = np.maximum(scales, 1e-12)

    def probability_below(position: Floats) -> Floats:
        """Each mixture's distribution function, at a position on the arcsinh scale."""
        place = _NEAR_ZERO * np.sinh(position)[:, None] - centres
        place /= np.abs(place) + scales
        place = middle_node * place + middle_node
        node = place.astype(np.intp)
        by_component = table.take(node) + (place - node) * slopes.take(node)
        return np.asarray(np.einsum("ij,ij->i", weights, by_component))

    quantiles = []
    for chance in chances:
        # A mixture's quantile lies between those of its components.
        of_components = np.arcsinh((centres + scales * stdtrit(dof, chance)) / _NEAR_ZERO)
        quantiles.append(_quantile(probability_below, chance, of_components))
    return np.array(quantiles)


def _quantile(
    probability_below: Callable[[Floats], Floats], chance: float, of_components: Floats
) -> Floats:
    """Search each mixture's quantile between its components', given on the arcsinh scale."""
    # With this margin, the halvings move both ends before the secants need their values.
    margin = np.ptp(of_components, axis=1) / 100
    low = of_components.min(axis=1) - margin
    high = of_components.max(axis=1) + margin
    low_gap = np.full(len(low), -chance)
    high_gap = np.full(len(high), 1 - chance)
    for step in range(_HALVINGS + _SECANTS):
        share = 0.5 if step < _HALVINGS else low_gap / (low_gap - high_gap)
        position = low + share * (high - low)
        gap = probability_below(position) - chance
        is_too_low = gap < 0
        low = np.where(is_too_low, position, low)
        low_gap = np.where(is_too_low, gap, low_gap)
        high = np.where(is_too_low, high, position)
        high_gap = np.where(is_too_low, high_gap, gap)
    brackets_zero = (low <= 1e-6) & (high >= -1e-6)
    return np.where(brackets_zero, 0.0, _NEAR_ZERO * np.sinh(position))
