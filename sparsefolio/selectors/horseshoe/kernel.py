"""One Markov chain of the hierarchical model (paper, section 3.2), compiled with Numba.

    r_i ~ N(Xθ_i, σ_i² I)     θ_i ~ N(θ0, Σ)     θ0 ~ N(μ0, I)     σ_i² ~ InvGamma(½, ½)
    Σ = τ² Λ⁻¹     Λ ~ Wishart(I/d, d)     τ ~ half-Cauchy(0, 1)

Coefficients are measured from μ0 throughout. Stocks lie along the last axis of every array, so
that the inner loops vectorise. All compiled code shares this file because Numba's disk cache
does not notice a change to a function that is called from another file.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.random import Generator

from sparsefolio.numerics.arrays import Floats
from sparsefolio.selectors.horseshoe.evidence import Evidence

# A trajectory that leaves this box has diverged; stopping it there keeps the algebra finite.
LARGEST_LOG_SCALE = 30.0
LARGEST_SLOPE = 1e8

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class State(NamedTuple):
    """What a chain carries from sweep to sweep: Σ, each σ_i², and τ."""

    covariance: Floats
    variances: Floats
    tau: float


class Tuning(NamedTuple):
    """The Hamiltonian move's settings. They affect its speed, never its target.

    Attributes:
        axes: The orthogonal matrix B of the coordinates, see `coordinates_of`.
        scale: A square root of the coordinates' posterior covariance.
        step: The mean leapfrog step, in units of `scale`.
        leaps: Leapfrog steps per move.
    """

    axes: Floats
    scale: Floats
    step: float
    leaps: int


class Draws(NamedTuple):
    """One row per sweep.

    Attributes:
        alpha_z: Mean over sd of each α_i given Σ and the σ_i², so that P(α_i > 0) = E Φ(z).
        coefficients: θ_i − μ0 (d × stocks), of every `thin`-th sweep only.
        centre: θ0 − μ0.
        covariance: Σ.
        tau: τ.
        acceptance: The Hamiltonian move's probability of acceptance.
    """

    alpha_z: Floats
    coefficients: Floats
    centre: Floats
    covariance: Floats
    tau: Floats
    acceptance: Floats


def compiled(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Compile on first use. Sums may be reordered to vectorise; NaN keeps its meaning."""
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Callable[Arguments, Answer], jit(function))


@compiled
def advance(
    evidence: Evidence, state: State, tuning: Tuning, rng: Generator, sweeps: int, thin: int
) -> tuple[State, Draws]:
    """Run `sweeps` sweeps from `state`."""
    d, stocks = evidence.cross.shape
    covariance, variances, tau = state
    draws = Draws(
        np.empty((sweeps, stocks)),
        np.empty((sweeps // thin, d, stocks)),
        np.empty((sweeps, d)),
        np.empty((sweeps, d, d)),
        np.empty(sweeps),
        np.empty(sweeps),
    )
    for sweep in range(sweeps):
        basis, signal = _diagonalise(evidence.gram, _cholesky(covariance))
        projected = _product(_transposed(basis), evidence.cross)
        mean, root = _centre_conditional(basis, signal, projected, variances)
        _store(_alpha_z(basis[0], signal, projected, variances, mean, root), draws.alpha_z[sweep])

        centre = _sum(mean, _apply(root, _normals(rng, d)), 1.0)
        coefficients = _draw_coefficients(signal, projected, variances, centre, rng)
        variances = _draw_variances(evidence, signal, projected, coefficients, rng)
        covariance = _draw_covariance(basis, coefficients, centre, tau, rng)
        if (sweep + 1) % thin == 0:
            _store_matrix(_product(basis, coefficients), draws.coefficients[sweep // thin])

        # 1 / (1 + τ²) = ∫ exp(−(1 + τ²) a) da, and given a, τ integrates out in closed form.
        auxiliary = rng.standard_exponential() / (1.0 + tau * tau)
        centre = _apply(basis, centre)
        cross = _less_column(evidence.cross, _apply(evidence.gram, centre))
        covariance, acceptance = _hamiltonian_move(
            covariance, evidence.gram, cross, variances, auxiliary, tuning, rng
        )
        rate = _tau_rate(_lower_inverse(_cholesky(covariance)), auxiliary)
        tau = math.sqrt(rng.standard_gamma(_tau_shape(d)) / rate)

        _store(centre, draws.centre[sweep])
        _store_matrix(covariance, draws.covariance[sweep])
        draws.tau[sweep] = tau
        draws.acceptance[sweep] = acceptance
    return State(covariance, variances, tau), draws


# Gibbs steps. They work in the basis W with WWᵀ = Σ and WᵀXᵀXW = diag(signal), where a stock's
# coefficients are independent of each other; `projected` is WᵀXᵀe.


@compiled
def _diagonalise(gram: Floats, root: Floats) -> tuple[Floats, Floats]:
    """W and the signal, from any square root of Σ. XᵀX is never inverted."""
    signal, rotation = np.linalg.eigh(_product(_transposed(root), _product(gram, root)))
    for j in range(len(signal)):
        signal[j] = max(signal[j], 0.0)
    return _product(root, _transposed(rotation.T)), signal


@compiled
def _centre_conditional(
    basis: Floats, signal: Floats, projected: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """Mean and a root of the covariance of θ0 given Σ and the σ_i², with θ integrated out."""
    d, stocks = projected.shape
    precision = _outer(_transposed(basis))
    pull = np.empty(d)
    for j in range(d):
        weights, total, strength = 0.0, 0.0, signal[j]
        for i in range(stocks):
            weight = 1.0 / (variances[i] + strength)
            weights += weight
            total += weight * projected[j, i]
        precision[j, j] += strength * weights
        pull[j] = total
    root = _transposed(_lower_inverse(_cholesky(precision)))
    return _apply(_outer(root), pull), root


@compiled
def _alpha_z(
    loading: Floats,
    signal: Floats,
    projected: Floats,
    variances: Floats,
    centre_mean: Floats,
    centre_root: Floats,
) -> Floats:
    """Mean over sd of α_i = loading · coefficients_i, with θ0 integrated out as well."""
    d, stocks = projected.shape
    mean, variance, on_centre = np.zeros(stocks), np.zeros(stocks), np.empty((d, stocks))
    for j in range(d):
        load, strength, centre = loading[j], signal[j], centre_mean[j]
        for i in range(stocks):
            weight = load / (variances[i] + strength)
            on_centre[j, i] = weight * variances[i]
            mean[i] += weight * (projected[j, i] + variances[i] * centre)
            variance[i] += weight * variances[i] * load
    inherited = _product(_transposed(centre_root), on_centre)
    for j in range(d):
        for i in range(stocks):
            variance[i] += inherited[j, i] * inherited[j, i]
    for i in range(stocks):
        mean[i] /= math.sqrt(variance[i])
    return mean


@compiled
def _draw_coefficients(
    signal: Floats, projected: Floats, variances: Floats, centre: Floats, rng: Generator
) -> Floats:
    d, stocks = projected.shape
    coefficients = np.empty((d, stocks))
    for j in range(d):
        noise, strength, prior_mean = _normals(rng, stocks), signal[j], centre[j]
        for i in range(stocks):
            weight = 1.0 / (variances[i] + strength)
            mean = weight * (projected[j, i] + variances[i] * prior_mean)
            coefficients[j, i] = mean + math.sqrt(weight * variances[i]) * noise[i]
    return coefficients


@compiled
def _draw_variances(
    evidence: Evidence, signal: Floats, projected: Floats, coefficients: Floats, rng: Generator
) -> Floats:
    d, stocks = projected.shape
    explained = np.zeros(stocks)
    for j in range(d):
        strength = signal[j]
        for i in range(stocks):
            value = coefficients[j, i]
            explained[i] += value * (2.0 * projected[j, i] - strength * value)
    variances = np.empty(stocks)
    shape = 0.5 * (1.0 + evidence.days)
    for i in range(stocks):
        residual = max(evidence.squares[i] - explained[i], 0.0)
        variances[i] = 0.5 * (1.0 + residual) / rng.standard_gamma(shape)
    return variances


@compiled
def _draw_covariance(
    basis: Floats, coefficients: Floats, centre: Floats, tau: float, rng: Generator
) -> Floats:
    """Σ given θ, θ0 and τ: inverse Wishart(scatter + dτ²I, stocks + d), by Bartlett's method."""
    d, stocks = coefficients.shape
    scatter = _outer(_product(basis, _less_column(coefficients, centre)))
    bartlett = np.zeros((d, d))
    for j in range(d):
        scatter[j, j] += d * tau * tau
        bartlett[j, j] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (stocks + d - j)))
        for k in range(j):
            bartlett[j, k] = rng.standard_normal()
    return _outer(_product(_cholesky(scatter), _transposed(_lower_inverse(bartlett))))


@compiled
def _tau_shape(d: int) -> float:
    """τ² given Σ and the auxiliary variable is gamma with this shape and `_tau_rate`."""
    return 0.5 * (d * d + 1)


@compiled
def _tau_rate(inverse_root: Floats, auxiliary: float) -> float:
    precision_trace = 0.0
    for row in range(len(inverse_root)):
        precision_trace += _dot(inverse_root[row], inverse_root[row])
    return 0.5 * len(inverse_root) * precision_trace + auxiliary


# The Hamiltonian move of Σ, with θ and τ integrated out. Without θ there is no funnel where a
# coefficient's spread is near zero, and without τ no ridge between τ and Λ.


@compiled
def _hamiltonian_move(
    covariance: Floats,
    gram: Floats,
    cross: Floats,
    variances: Floats,
    auxiliary: float,
    tuning: Tuning,
    rng: Generator,
) -> tuple[Floats, float]:
    """The next Σ, and the chance with which the proposal was accepted."""
    axes, scale, scale_transposed = tuning.axes, tuning.scale, _transposed(tuning.scale)
    position = coordinates_of(covariance, axes)
    momentum = _normals(rng, len(position))
    # Short steps now and then get into the corners where the tuned step is too long.
    step = tuning.step * (0.4 + 1.2 * rng.random())
    log_ratio = 0.5 * _dot(momentum, momentum)
    for leap in range(tuning.leaps + 1):
        if leap > 0:
            position = _sum(position, _apply(scale, momentum), step)
        if _diverged(position, len(gram)):
            return covariance, 0.0
        at_end = leap == 0 or leap == tuning.leaps
        density, gradient = _log_density(position, axes, gram, cross, variances, auxiliary, at_end)
        momentum = _sum(momentum, _apply(scale_transposed, gradient), step / 2 if at_end else step)
        if at_end:
            log_ratio += density if leap > 0 else -density
    log_ratio -= 0.5 * _dot(momentum, momentum)
    acceptance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    if rng.random() < acceptance:
        return _outer(_product(axes, _triangle_at(position, len(gram)))), acceptance
    return covariance, acceptance


@compiled
def coordinates_of(covariance: Floats, axes: Floats) -> Floats:
    """Write Σ = B T Tᵀ Bᵀ with T lower triangular: each log T_jj, then each T_kj / T_jj."""
    d = len(axes)
    triangle = _cholesky(_product(_transposed(axes), _product(covariance, axes)))
    position = np.empty(d * (d + 1) // 2)
    for k in range(d):
        position[k] = math.log(triangle[k, k])
        for j in range(k):
            position[_slope_index(k, j, d)] = triangle[k, j] / triangle[j, j]
    return position


@compiled
def _triangle_at(position: Floats, d: int) -> Floats:
    triangle = np.zeros((d, d))
    for k in range(d):
        triangle[k, k] = math.exp(position[k])
        for j in range(k):
            triangle[k, j] = position[_slope_index(k, j, d)] * triangle[j, j]
    return triangle


@compiled
def _slope_index(row: int, column: int, d: int) -> int:
    return d + row * (row - 1) // 2 + column


@compiled
def _diverged(position: Floats, d: int) -> bool:
    for index in range(len(position)):
        if not abs(position[index]) < (LARGEST_LOG_SCALE if index < d else LARGEST_SLOPE):
            return True
    return False


@compiled
def _log_density(
    position: Floats,
    axes: Floats,
    gram: Floats,
    cross: Floats,
    variances: Floats,
    auxiliary: float,
    with_value: bool,
) -> tuple[float, Floats]:
    """The coordinates' log density (if asked for: its logarithms are slow) and its gradient."""
    d, stocks = cross.shape
    triangle = _triangle_at(position, d)
    inverse = _lower_inverse(triangle)
    basis, signal = _diagonalise(gram, _product(axes, triangle))
    means = _product(_transposed(basis), cross)
    rate = _tau_rate(inverse, auxiliary)

    value = 0.0
    if with_value:
        value = _log_likelihood(signal, means, variances) - _tau_shape(d) * math.log(rate)
        for j in range(d):
            value -= (2 * j + 1) * position[j]  # det Σ^−(d + ½) times the Jacobian

    # Along T → T(I + E) the density changes by tr(slope · E). By Fisher's identity, the
    # likelihood's part is Σ_i (E[η_i η_iᵀ] − I) for the standardised coefficients η_i.
    explained = np.empty(d)
    for j in range(d):
        weights, strength = 0.0, signal[j]
        for i in range(stocks):
            weight = 1.0 / (variances[i] + strength)
            weights += weight
            means[j, i] *= weight
        explained[j] = strength * weights
    excess = _outer(means)
    for j in range(d):
        excess[j, j] -= explained[j]
    rotation = _product(inverse, _product(_transposed(axes), basis))
    slope = _product(rotation, _product(excess, _transposed(rotation)))
    prior_slope = _outer(inverse)
    for k in range(d):
        for j in range(d):
            slope[k, j] += _tau_shape(d) * d / rate * prior_slope[k, j]

    by_entry = _product(_transposed(inverse), slope)
    gradient = np.empty(len(position))
    for k in range(d):
        gradient[k] = slope[k, k] - (2 * k + 1)
        for j in range(k):
            gradient[_slope_index(k, j, d)] = by_entry[k, j] * triangle[j, j]
    return value, gradient


@compiled
def _log_likelihood(signal: Floats, projected: Floats, variances: Floats) -> float:
    """log Π_i N(r_i | Xθ0, XΣXᵀ + σ_i² I), less the terms without Σ."""
    d, stocks = projected.shape
    shrinkage = np.ones(stocks)
    total = 0.0
    for j in range(d):
        strength = signal[j]
        for i in range(stocks):
            weight = 1.0 / (variances[i] + strength)
            shrinkage[i] *= weight * variances[i]
            total += weight * projected[j, i] * projected[j, i] / variances[i]
    for i in range(stocks):
        total += math.log(shrinkage[i])
    return 0.5 * total


# Small dense algebra as plain loops: at these sizes they beat BLAS calls, never start threads,
# and compile several times faster than Numba's array expressions.


@compiled
def _product(left: Floats, right: Floats) -> Floats:
    result = np.zeros((left.shape[0], right.shape[1]))
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            factor = left[row, inner]
            for column in range(right.shape[1]):
                result[row, column] += factor * right[inner, column]
    return result


@compiled
def _outer(matrix: Floats) -> Floats:
    """The matrix times its own transpose."""
    result = np.empty((len(matrix), len(matrix)))
    for row in range(len(matrix)):
        for column in range(row + 1):
            total = 0.0
            for inner in range(matrix.shape[1]):
                total += matrix[row, inner] * matrix[column, inner]
            result[row, column] = result[column, row] = total
    return result


@compiled
def _apply(matrix: Floats, vector: Floats) -> Floats:
    result = np.empty(len(matrix))
    for row in range(len(matrix)):
        result[row] = _dot(matrix[row], vector)
    return result


@compiled
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@compiled
def _sum(start: Floats, direction: Floats, distance: float) -> Floats:
    result = np.empty(len(start))
    for index in range(len(start)):
        result[index] = start[index] + distance * direction[index]
    return result


@compiled
def _less_column(matrix: Floats, column: Floats) -> Floats:
    result = np.empty(matrix.shape)
    for row in range(matrix.shape[0]):
        amount = column[row]
        for index in range(matrix.shape[1]):
            result[row, index] = matrix[row, index] - amount
    return result


@compiled
def _transposed(matrix: Floats) -> Floats:
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[column, row] = matrix[row, column]
    return result


@compiled
def _cholesky(matrix: Floats) -> Floats:
    """The lower root of a positive semidefinite matrix; pivots lost to rounding stay positive."""
    root = np.zeros(matrix.shape)
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= root[row, inner] * root[column, inner]
            if column < row:
                root[row, column] = rest / root[column, column]
            else:
                root[row, row] = math.sqrt(max(rest, 1e-15 * matrix[row, row]))
    return root


@compiled
def _lower_inverse(lower: Floats) -> Floats:
    inverse = np.zeros(lower.shape)
    for row in range(len(lower)):
        inverse[row, row] = 1.0 / lower[row, row]
        for column in range(row):
            total = 0.0
            for inner in range(column, row):
                total += lower[row, inner] * inverse[inner, column]
            inverse[row, column] = -total * inverse[row, row]
    return inverse


@compiled
def _normals(rng: Generator, count: int) -> Floats:
    result = np.empty(count)
    for index in range(count):
        result[index] = rng.standard_normal()
    return result


@compiled
def _store(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _store_matrix(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        _store(source[row], target[row])
