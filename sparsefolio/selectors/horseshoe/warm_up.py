"""Starting points for the chains, and the tuning of their Hamiltonian move."""

import math

import numpy as np
from numpy.random import Generator

from sparsefolio.numerics.arrays import Floats
from sparsefolio.selectors.horseshoe.evidence import Evidence
from sparsefolio.selectors.horseshoe.geometry import no_jumps, principal_axes, shrunk_covariance
from sparsefolio.selectors.horseshoe.kernel import Axes, Draws, State, Tuning, advance, survey

# Each stage's share of the warm-up. The move is retuned from the stage that has just ended.
STAGES = (0.1, 0.15, 0.25, 0.5)
STEP_UPDATES = 5
# Modes differ in how many directions of Σ are wide. Chains that start from a wide Σ and from a
# narrow one find different modes, which R-hat can then see.
START_SHARES = (0.5, 0.002)
TARGET_ACCEPTANCE = 0.85
TRAJECTORY = 2.5
MOST_LEAPS = 20


def warm_up(
    evidence: Evidence, chains: int, sweeps: int, rng: Generator
) -> tuple[list[State], Tuning]:
    """Run each chain for about `sweeps` sweeps, which are not kept, and tune the move on them."""
    d, stocks = evidence.cross.shape
    states = [starting_point(evidence, share) for share in np.geomspace(*START_SHARES, chains)]
    axes = principal_axes(evidence.gram, states[0].covariance[None])
    # No coordinate is known much better than a variance estimated from all the stocks.
    scale = np.eye(d * (d + 1) // 2) / math.sqrt(stocks + d * d)
    step = 0.5
    for share in STAGES:
        length = math.ceil(share * sweeps / STEP_UPDATES)
        visited = []
        for _ in range(STEP_UPDATES):
            tuning = _tuning(axes, scale, step)
            acceptance = 0.0
            for chain in range(chains):
                states[chain], draws = advance(evidence, states[chain], tuning, rng, length, sweeps)
                visited.append(draws)
                acceptance += draws.acceptance.mean() / chains
            step *= math.exp(1.2 * (acceptance - TARGET_ACCEPTANCE))
        # The stage's first two updates are left out, while the chains settle.
        settled = visited[2 * chains :]
        covariances = np.concatenate([draws.covariance for draws in settled])
        axes = principal_axes(evidence.gram, covariances)
        scale = _scale(evidence, settled, axes)
    return states, _tuning(axes, scale, step)


def starting_point(evidence: Evidence, share: float) -> State:
    """Σ is this share of the scatter of ridge estimates, which includes their noise."""
    d = len(evidence.gram)
    inverse = np.linalg.inv(evidence.gram + np.eye(d))
    estimates = inverse @ evidence.cross
    residual = np.maximum(evidence.squares - (estimates * evidence.cross).sum(axis=0), 0.0)
    variances = (1.0 + residual) / (1.0 + evidence.days - d)
    deviations = estimates - estimates.mean(axis=1, keepdims=True)
    scatter = (deviations / variances) @ deviations.T + d * inverse
    covariance = scatter / np.sum(1.0 / variances) * share
    return State(covariance, variances, math.sqrt(d / np.trace(np.linalg.inv(covariance))))


def _scale(evidence: Evidence, visited: list[Draws], axes: Axes) -> Floats:
    """A root of the geometric mean of the positions' covariance and the gradients' precision.

    Both are the same for a normal posterior. In a funnel, the positions alone would set the
    steps by its mouth, and the chain would stick in its neck.
    """
    surveys = [survey(evidence, draws, axes) for draws in visited]
    positions, gradients = np.concatenate(surveys, axis=1)
    root = np.linalg.cholesky(shrunk_covariance(positions))
    stiffness, directions = np.linalg.eigh(root.T @ shrunk_covariance(gradients) @ root)
    return np.ascontiguousarray(root @ directions / stiffness**0.25)


def _tuning(axes: Axes, scale: Floats, step: float) -> Tuning:
    leaps = min(math.ceil(TRAJECTORY / step), MOST_LEAPS)
    return Tuning(axes, scale, step, leaps, no_jumps())
