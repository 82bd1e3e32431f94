"""Starting points for the chains, and the tuning of their Hamiltonian move."""

import math

import numpy as np
from numpy.random import Generator

from sparsefolio.numerics.arrays import Floats
from sparsefolio.selectors.horseshoe.evidence import Evidence
from sparsefolio.selectors.horseshoe.kernel import State, Tuning, advance, coordinates_of

# Each stage's share of the warm-up. The move is retuned from the stage that has just ended.
STAGES = (0.1, 0.15, 0.25, 0.5)
STEP_UPDATES = 5
TARGET_ACCEPTANCE = 0.8
TRAJECTORY = 2.0
MOST_LEAPS = 20


def warm_up(
    evidence: Evidence, chains: int, sweeps: int, rng: Generator
) -> tuple[list[State], Tuning]:
    """Run each chain for about `sweeps` sweeps, which are not kept, and tune the move on them."""
    d, stocks = evidence.cross.shape
    states = [_starting_point(evidence, rng) for _ in range(chains)]
    axes = _principal_axes(states[0].covariance[None])
    # No coordinate is known much better than a variance estimated from all the stocks.
    scale = np.eye(d * (d + 1) // 2) / math.sqrt(stocks + d * d)
    step = 0.5
    for share in STAGES:
        length = math.ceil(share * sweeps / STEP_UPDATES)
        visited = []
        for _ in range(STEP_UPDATES):
            tuning, acceptance = _tuning(axes, scale, step), 0.0
            for chain in range(chains):
                states[chain], draws = advance(evidence, states[chain], tuning, rng, length, sweeps)
                visited.append(draws.covariance)
                acceptance += draws.acceptance.mean() / chains
            step *= math.exp(1.2 * (acceptance - TARGET_ACCEPTANCE))
        settled = np.concatenate(visited[chains:])
        axes = _principal_axes(settled)
        scale = _scale(np.array([coordinates_of(covariance, axes) for covariance in settled]))
    return states, _tuning(axes, scale, step)


def _starting_point(evidence: Evidence, rng: Generator) -> State:
    """Near the spread of ridge estimates, at a random scale so that R-hat can see a stuck chain."""
    d = len(evidence.gram)
    inverse = np.linalg.inv(evidence.gram + np.eye(d))
    estimates = inverse @ evidence.cross
    residual = np.maximum(evidence.squares - (estimates * evidence.cross).sum(axis=0), 0.0)
    variances = (1.0 + residual) / (1.0 + evidence.days - d)
    deviations = estimates - estimates.mean(axis=1, keepdims=True)
    scatter = (deviations / variances) @ deviations.T + d * inverse
    covariance = scatter / np.sum(1.0 / variances) * math.exp(rng.uniform(-2.5, 0.5))
    return State(covariance, variances, math.sqrt(d / np.trace(np.linalg.inv(covariance))))


def _principal_axes(covariances: Floats) -> Floats:
    """Widest first, so that each direction is regressed on better-known ones."""
    shapes = covariances / np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    return np.ascontiguousarray(np.linalg.eigh(shapes.mean(axis=0))[1][:, ::-1])


def _scale(positions: Floats) -> Floats:
    """A root of the positions' covariance, whose correlations are shrunk while draws are few."""
    count, size = positions.shape
    covariance = np.cov(positions, rowvar=False)
    trust = count / (count + 2 * size)
    return np.linalg.cholesky(trust * covariance + (1 - trust) * np.diag(np.diag(covariance)))


def _tuning(axes: Floats, scale: Floats, step: float) -> Tuning:
    return Tuning(axes, scale, step, min(math.ceil(TRAJECTORY / step), MOST_LEAPS))
