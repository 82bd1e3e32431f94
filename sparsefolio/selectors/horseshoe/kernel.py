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
# Where variances differ by more than this, rounding could pass for a high density.
LARGEST_RATIO = 1e12
JUMP_TRIES = 4
JUMP_FREEDOM = 12.0

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class State(NamedTuple):
    """What a chain carries from sweep to sweep: Σ, each σ_i², and τ."""

    covariance: Floats
    variances: Floats
    tau: float


class Axes(NamedTuple):
    """The matrix B of `coordinates_of`, with |det B| = 1, and its inverse."""

    matrix: Floats
    inverse: Floats


class Jumps(NamedTuple):
    """An even mixture of Student t laws from which to propose Σ; one law per row.

    Law k draws the coordinates `means[k] + roots[k] t` on the axes `matrices[k]`, and
    `inverses` and `whiteners` undo `matrices` and `roots`. Without rows, no jump is tried.
    """

    matrices: Floats
    inverses: Floats
    means: Floats
    roots: Floats
    whiteners: Floats


class Tuning(NamedTuple):
    """The settings of the moves of Σ. They affect a chain's speed, never its target.

    Attributes:
        axes: The axes of the Hamiltonian move's coordinates.
        scale: A square root of the inverse mass matrix.
        step: The mean leapfrog step, in units of `scale`.
        leaps: Leapfrog steps per move.
        jumps: The proposals of the jump move.
    """

    axes: Axes
    scale: Floats
    step: float
    leaps: int
    jumps: Jumps


class Draws(NamedTuple):
    """One row per sweep.

    Attributes:
        alpha_z: Mean over sd of each α_i given Σ and the σ_i², so that P(α_i > 0) = E Φ(z).
        coefficients: θ_i − μ0 (d × stocks), of every `thin`-th sweep only.
        variances: σ_i².
        centre: θ0 − μ0.
        covariance: Σ.
        tau: τ.
        acceptance: The Hamiltonian move's probability of acceptance.
    """

    alpha_z: Floats
    coefficients: Floats
    variances: Floats
    centre: Floats
    covariance: Floats
    tau: Floats
    acceptance: Floats


class _Given(NamedTuple):
    """What the moves of Σ hold fixed. Here `cross` is Xᵀ(r − Xθ0)."""

    gram: Floats
    cross: Floats
    variances: Floats
    auxiliary: float


class _Point(NamedTuple):
    """The algebra at one Σ = B T Tᵀ Bᵀ that its density and gradient share.

    Attributes:
        triangle, triangle_inverse: T and T⁻¹.
        root_inverse: (B T)⁻¹.
        basis, signal: W and the diagonal of WᵀXᵀXW, from `_diagonalise`.
        projected: WᵀXᵀ(r − Xθ0), as d × stocks.
        tau_rate: The rate of τ²'s gamma law.
    """

    triangle: Floats
    triangle_inverse: Floats
    root_inverse: Floats
    basis: Floats
    signal: Floats
    projected: Floats
    tau_rate: float


def compiled(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Compile on first use. Sums may be reordered to vectorise; NaN keeps its meaning."""
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Callable[Arguments, Answer], jit(function))


@compiled
def advance(
    evidence: Evidence, state: State, tuning: Tuning, rng: Generator, sweeps: int, thin: int
) -> tuple[State, Draws]:
    """Run `sweeps` sweeps from `state`, keeping the coefficients of every `thin`-th."""
    d, stocks = evidence.cross.shape
    covariance, variances, tau = state
    draws = Draws(
        np.empty((sweeps, stocks)),
        np.empty((sweeps // thin, d, stocks)),
        np.empty((sweeps, stocks)),
        np.empty((sweeps, d)),
        np.empty((sweeps, d, d)),
        np.empty(sweeps),
        np.empty(sweeps),
    )
    for sweep in range(sweeps):
        basis, signal = _diagonalise(evidence.gram, _cholesky(covariance))
        projected = np.dot(_transposed(basis), evidence.cross)
        mean, root = _centre_conditional(basis, signal, projected, variances)
        _store(_alpha_z(basis[0], signal, projected, variances, mean, root), draws.alpha_z[sweep])

        centre = _sum(mean, _apply(root, _normals(rng, d)), 1.0)
        coefficients = _draw_coefficients(signal, projected, variances, centre, rng)
        variances = _draw_variances(evidence, signal, projected, coefficients, rng)
        covariance = _draw_covariance(basis, coefficients, centre, tau, rng)
        if (sweep + 1) % thin == 0:
            _store_matrix(np.dot(basis, coefficients), draws.coefficients[sweep // thin])

        # 1 / (1 + τ²) = ∫ exp(−(1 + τ²) a) da, and given a, τ integrates out in closed form.
        auxiliary = rng.standard_exponential() / (1.0 + tau * tau)
        centre = _apply(basis, centre)
        given = _given(evidence, centre, variances, auxiliary)
        covariance, acceptance = _hamiltonian_move(covariance, given, tuning, rng)
        if len(tuning.jumps.means):
            covariance = _jump_move(covariance, given, tuning.jumps, rng)
        rate = _tau_rate(_lower_inverse(_cholesky(covariance)), auxiliary)
        tau = math.sqrt(rng.standard_gamma(_tau_shape(d)) / rate)

        _store(variances, draws.variances[sweep])
        _store(centre, draws.centre[sweep])
        _store_matrix(covariance, draws.covariance[sweep])
        draws.tau[sweep] = tau
        draws.acceptance[sweep] = acceptance
    return State(covariance, variances, tau), draws


@compiled
def survey(evidence: Evidence, draws: Draws, axes: Axes) -> tuple[Floats, Floats]:
    """Each draw's coordinates, and the gradient of the log density there, for tuning."""
    sweeps, d = draws.centre.shape
    positions = np.empty((sweeps, d * (d + 1) // 2))
    gradients = np.empty(positions.shape)
    for sweep in range(sweeps):
        auxiliary = 1.0 / (1.0 + draws.tau[sweep] * draws.tau[sweep])
        given = _given(evidence, draws.centre[sweep], draws.variances[sweep], auxiliary)
        _store(coordinates_of(draws.covariance[sweep], axes), positions[sweep])
        _store(_gradient(_point_at(positions[sweep], axes, given), given), gradients[sweep])
    return positions, gradients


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
    inherited = np.dot(_transposed(centre_root), on_centre)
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
    """Each θ_i in the basis W (d × stocks), given θ0, Σ and σ_i²."""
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
    """Each σ_i² given θ_i: InvGamma((1 + n) / 2, (1 + RSS_i) / 2)."""
    d, stocks = projected.shape
    explained = np.zeros(stocks)
    for j in range(d):
        strength = signal[j]
        for i in range(stocks):
            value = coefficients[j, i]
            explained[i] += value * (2.0 * projected[j, i] - strength * value)
    variances = _gammas(rng, 0.5 * (1.0 + evidence.days), stocks)
    for i in range(stocks):
        residual = max(evidence.squares[i] - explained[i], 0.0)
        variances[i] = 0.5 * (1.0 + residual) / variances[i]
    return variances


@compiled
def _draw_covariance(
    basis: Floats, coefficients: Floats, centre: Floats, tau: float, rng: Generator
) -> Floats:
    """Σ given θ, θ0 and τ: inverse Wishart(scatter + dτ²I, stocks + d), by Bartlett's method."""
    d, stocks = coefficients.shape
    scatter = _outer(np.dot(basis, _less_column(coefficients, centre)))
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
    return 0.5 * len(inverse_root) * _squared_norm(inverse_root) + auxiliary


# The moves of Σ with θ and τ integrated out. Without θ there is no funnel where a coefficient's
# spread is near zero, and without τ no ridge between τ and Λ.


@compiled
def _given(evidence: Evidence, centre: Floats, variances: Floats, auxiliary: float) -> _Given:
    cross = _less_column(evidence.cross, _apply(evidence.gram, centre))
    return _Given(evidence.gram, cross, variances, auxiliary)


@compiled
def _hamiltonian_move(
    covariance: Floats, given: _Given, tuning: Tuning, rng: Generator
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
        if _diverged(position, len(covariance)):
            return covariance, 0.0
        at_end = leap == 0 or leap == tuning.leaps
        point = _point_at(position, axes, given)
        force = _apply(scale_transposed, _gradient(point, given))
        momentum = _sum(momentum, force, step / 2 if at_end else step)
        if at_end:
            density = _log_density(point, given) + _log_jacobian(position, len(covariance))
            log_ratio += density if leap > 0 else -density
    log_ratio -= 0.5 * _dot(momentum, momentum)
    acceptance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    if rng.random() < acceptance:
        return _covariance_at(position, axes), acceptance
    return covariance, acceptance


@compiled
def _jump_move(covariance: Floats, given: _Given, jumps: Jumps, rng: Generator) -> Floats:
    """Independence Metropolis steps, which cross between modes that trajectories seldom leave."""
    axes = Axes(jumps.matrices[0], jumps.inverses[0])
    point = _point_at(coordinates_of(covariance, axes), axes, given)
    weight = _log_density(point, given) - _log_proposal(covariance, jumps)
    for _ in range(JUMP_TRIES):
        law = int(rng.random() * len(jumps.means))
        axes = Axes(jumps.matrices[law], jumps.inverses[law])
        stretch = math.sqrt(0.5 * JUMP_FREEDOM / rng.standard_gamma(0.5 * JUMP_FREEDOM))
        offset = _apply(jumps.roots[law], _normals(rng, jumps.means.shape[1]))
        position = _sum(jumps.means[law], offset, stretch)
        if _diverged(position, len(covariance)):
            continue
        proposal = _covariance_at(position, axes)
        point = _point_at(position, axes, given)
        proposal_weight = _log_density(point, given) - _log_proposal(proposal, jumps)
        if math.log(rng.random()) < proposal_weight - weight:
            covariance, weight = proposal, proposal_weight
    return covariance


@compiled
def _log_proposal(covariance: Floats, jumps: Jumps) -> float:
    """The log density of the jumps' mixture at Σ, up to a constant."""
    total = -math.inf
    for law in range(len(jumps.means)):
        position = coordinates_of(covariance, Axes(jumps.matrices[law], jumps.inverses[law]))
        standard = _apply(jumps.whiteners[law], _sum(position, jumps.means[law], -1.0))
        distance = _dot(standard, standard) / JUMP_FREEDOM
        density = -0.5 * (JUMP_FREEDOM + len(position)) * math.log1p(distance)
        density -= _log_determinant(jumps.roots[law]) + _log_jacobian(position, len(covariance))
        total = max(total, density) + math.log1p(math.exp(-abs(total - density)))
    return total


@compiled
def coordinates_of(covariance: Floats, axes: Axes) -> Floats:
    """Write Σ = B T Tᵀ Bᵀ with T lower triangular: each log T_jj, then each T_kj / T_jj."""
    d = len(covariance)
    triangle = _cholesky(_product(axes.inverse, _product(covariance, _transposed(axes.inverse))))
    position = np.empty(d * (d + 1) // 2)
    for k in range(d):
        position[k] = math.log(triangle[k, k])
        for j in range(k):
            position[_slope_index(k, j, d)] = triangle[k, j] / triangle[j, j]
    return position


@compiled
def _covariance_at(position: Floats, axes: Axes) -> Floats:
    return _outer(_product(axes.matrix, _triangle_at(position, len(axes.matrix))))


@compiled
def _log_jacobian(position: Floats, d: int) -> float:
    """The log Jacobian of the map from coordinates to Σ, up to a constant."""
    total = 0.0
    for j in range(d):
        total += 2 * (d - j) * position[j]
    return total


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
    """Where T[row, column] / T[column, column] is among the coordinates."""
    return d + row * (row - 1) // 2 + column


@compiled
def _diverged(position: Floats, d: int) -> bool:
    for index in range(len(position)):
        if not abs(position[index]) < (LARGEST_LOG_SCALE if index < d else LARGEST_SLOPE):
            return True
    return False


@compiled
def _point_at(position: Floats, axes: Axes, given: _Given) -> _Point:
    triangle = _triangle_at(position, len(given.gram))
    inverse = _lower_inverse(triangle)
    root_inverse = _product(inverse, axes.inverse)
    basis, signal = _diagonalise(given.gram, _product(axes.matrix, triangle))
    projected = np.dot(_transposed(basis), given.cross)
    rate = _tau_rate(root_inverse, given.auxiliary)
    return _Point(triangle, inverse, root_inverse, basis, signal, projected, rate)


@compiled
def _log_density(point: _Point, given: _Given) -> float:
    """The log density of Σ: its prior times Π_i N(r_i | Xθ0, XΣXᵀ + σ_i² I), up to a constant.

    It is NaN where it cannot be computed reliably, and no move leads to or from such a point.
    """
    projected, variances = point.projected, given.variances
    d, stocks = projected.shape
    condition = _squared_norm(point.basis) * _squared_norm(point.root_inverse)
    if max(condition, point.signal[-1] / (point.signal[0] + variances[0])) > LARGEST_RATIO:
        return math.nan
    shrinkage, explained = np.ones(stocks), np.zeros(stocks)
    for j in range(d):
        strength = point.signal[j]
        for i in range(stocks):
            weight = 1.0 / (variances[i] + strength)
            shrinkage[i] *= weight * variances[i]
            explained[i] += weight * projected[j, i] * projected[j, i]
    total, product = 0.0, 1.0
    for i in range(stocks):
        total += explained[i] / variances[i]
    for i in range(stocks):
        # Logarithms are slow, so take one only when the running product nears underflow.
        product *= shrinkage[i]
        if product < 1e-50:
            total, product = total + math.log(product), 1.0
    prior: float = -(2 * d + 1) * _log_determinant(point.triangle)
    prior -= _tau_shape(d) * math.log(point.tau_rate)
    return prior + 0.5 * (total + math.log(product))


@compiled
def _gradient(point: _Point, given: _Given) -> Floats:
    """The gradient of `_log_density` + `_log_jacobian` in the coordinates.

    Along T → T(I + E) the density changes by tr(slope · E). By Fisher's identity, the
    likelihood's part of the slope is Σ_i (E[η_i η_iᵀ] − I) for standardised coefficients η_i.
    """
    projected, variances = point.projected, given.variances
    d, stocks = projected.shape
    means, resolved, weights = np.empty((d, stocks)), np.empty(d), np.empty(stocks)
    for j in range(d):
        total, strength = 0.0, point.signal[j]
        for i in range(stocks):
            weight = weights[i] = 1.0 / (variances[i] + strength)
            means[j, i] = weight * projected[j, i]
        # A loop that stores is vectorised or not by its arrays' addresses, so a sum within it
        # would round differently from call to call.
        for i in range(stocks):
            total += weights[i]
        resolved[j] = strength * total
    excess = _outer(means)
    for j in range(d):
        excess[j, j] -= resolved[j]
    rotation = _product(point.root_inverse, point.basis)
    slope = _product(rotation, _product(excess, _transposed(rotation)))
    prior_slope = _outer(point.root_inverse)
    for k in range(d):
        for j in range(d):
            slope[k, j] += _tau_shape(d) * d / point.tau_rate * prior_slope[k, j]

    by_entry = _product(_transposed(point.triangle_inverse), slope)
    gradient = np.empty(d * (d + 1) // 2)
    for k in range(d):
        gradient[k] = slope[k, k] - (2 * k + 1)  # det Σ^−(d + ½) and the Jacobian
        for j in range(k):
            gradient[_slope_index(k, j, d)] = by_entry[k, j] * point.triangle[j, j]
    return gradient


# Small dense algebra as plain loops: at d × d they beat BLAS calls, and they compile several times
# faster than Numba's array expressions.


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
    """The matrix times the vector."""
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
def _squared_norm(matrix: Floats) -> float:
    total = 0.0
    for row in range(len(matrix)):
        total += _dot(matrix[row], matrix[row])
    return total


@compiled
def _sum(start: Floats, direction: Floats, distance: float) -> Floats:
    """start + distance · direction."""
    result = np.empty(len(start))
    for index in range(len(start)):
        result[index] = start[index] + distance * direction[index]
    return result


@compiled
def _less_column(matrix: Floats, column: Floats) -> Floats:
    """The matrix with `column` subtracted from each of its columns."""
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
def _log_determinant(lower: Floats) -> float:
    total = 0.0
    for index in range(len(lower)):
        total += math.log(lower[index, index])
    return total


@compiled
def _normals(rng: Generator, count: int) -> Floats:
    result = np.empty(count)
    for index in range(count):
        result[index] = rng.standard_normal()
    return result


@compiled
def _gammas(rng: Generator, shape: float, count: int) -> Floats:
    """Marsaglia and Tsang's method for shape ≥ 1, set up once: faster than `standard_gamma`."""
    mode = shape - 1.0 / 3.0
    width = 1.0 / math.sqrt(9.0 * mode)
    result, done = np.empty(count), 0
    while done < count:
        for normal in _normals(rng, count - done):
            root, square, uniform = 1.0 + width * normal, normal * normal, rng.random()
            cube = root * root * root
            if root > 0.0 and (
                uniform < 1.0 - 0.0331 * square * square
                or math.log(uniform) < 0.5 * square + mode * (1.0 - cube + math.log(cube))
            ):
                result[done] = mode * cube
                done += 1
    return result


@compiled
def _store(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _store_matrix(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        _store(source[row], target[row])
