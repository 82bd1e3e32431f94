"""The horseshoe as a test, on chains short enough to run on 90,000 data sets.

A stock is rejected when the central 95% credible interval of its α excludes zero.

In a sparse market the posterior has two modes. The model can explain a few large alphas by a wide
Σ, or by a narrow Σ and large σ_i² for those stocks. Chains almost never cross between the two, so
a chain is run in each mode, and the modes are weighed by their posterior mass.
"""

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit, softmax

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.selectors.horseshoe import Horseshoe
from sparsefolio.selectors.horseshoe.chains import Chains
from sparsefolio.selectors.horseshoe.evidence import Evidence
from sparsefolio.selectors.horseshoe.kernel import Draws, Tuning, advance
from sparsefolio.selectors.horseshoe.tails import batch_log_odds, pooled
from sparsefolio.selectors.horseshoe.warm_up import START_SHARES, starting_point, warm_up

# Sweeps dropped and kept: of the first chain, which is enough if a wide Σ wins decisively, and
# otherwise of a further chain in each mode.
DECIDED = (10, 50)
UNDECIDED = (60, 80)
DECISIVE_LOG_RATIO = 100.0
MOST_LEAPS = 3
AUDIT_DRAWS = 4000
# The likelihood is slow, so a mode's mean density is taken over one draw in this many.
DENSITY_EVERY = 8
_FULL = Horseshoe()


def tune(pilot: Evidence, rng: Generator) -> Tuning:
    """One tuning serves all data sets of a kind: a poor fit costs mixing, not correctness."""
    _, tuning = warm_up(pilot, _FULL.chains, _FULL.warmup, rng)
    return tuning._replace(leaps=min(tuning.leaps, MOST_LEAPS))


def short_test(evidence: Evidence, tuning: Tuning, rng: Generator) -> Bools:
    """The rejections of one short chain, or of one in each mode where a narrow Σ might win."""
    wide = _chain(evidence, START_SHARES[0], DECIDED, tuning, rng)
    centre = wide.centre.mean(axis=0)
    covariance = wide.covariance.mean(axis=0)
    without_spread = log_likelihood(evidence, centre, np.zeros_like(covariance))
    if log_likelihood(evidence, centre, covariance) > without_spread + DECISIVE_LOG_RATIO:
        return _rejected(batch_log_odds(wide.alpha_z))
    chains = [_chain(evidence, share, UNDECIDED, tuning, rng) for share in START_SHARES]
    weights = softmax([log_mass(evidence, draws) for draws in chains])
    positive = weights @ expit([batch_log_odds(draws.alpha_z) for draws in chains])
    return _rejected(logit(np.minimum(positive, 1)))


def full_test(evidence: Evidence, rng: Generator) -> tuple[Bools, bool]:
    """The rejections of the selector's own chains, and whether those converged."""
    chains = Chains(evidence, _FULL.chains, _FULL.warmup, rng)
    converged = chains.run(len(evidence.squares), _FULL.min_draws, AUDIT_DRAWS)
    return _rejected(pooled(chains.log_odds())), converged


def log_likelihood(evidence: Evidence, centre: Floats, covariance: Floats) -> float:
    """log p(returns | θ0, Σ), up to a constant, with each σ_i² integrated out on a grid."""
    gram, cross, squares, days = evidence
    root = np.linalg.cholesky(gram)
    signal, rotation = np.linalg.eigh(root.T @ covariance @ root)
    fitted = np.linalg.inv(root) @ cross
    residual = 1 + squares - (fitted**2).sum(axis=0)  # the 1 is the prior's
    departures = (rotation.T @ (fitted - (root.T @ centre)[:, None])) ** 2

    # log σ² has sd √(2/n), and the trapezoid rule is all but exact at steps of that size.
    step = np.sqrt(2 / days)
    lowest, highest = np.log(
        [residual.min() / days, (residual + departures.sum(axis=0)).max() / days]
    )
    variances = np.exp(np.arange(lowest - 3 * step, highest + 6 * step, step))[:, None]
    totals = variances + signal
    logs = -0.5 * (
        (days - len(gram) + 1) * np.log(variances)
        + np.log(totals).sum(axis=1, keepdims=True)
        + np.hstack([1 / variances, 1 / totals]) @ np.vstack([residual, departures])
    )
    top = logs.max(axis=0)
    return float((top + np.log(np.exp(logs - top).sum(axis=0))).sum())


def log_mass(evidence: Evidence, draws: Draws) -> float:
    """The posterior mass of the mode that the draws are in, up to a constant.

    It is their mean log density plus their entropy, taken as that of a normal law, in the
    coordinates θ0, log τ, and the logs and slopes of Σ's Cholesky factor.
    """
    d = len(evidence.gram)
    roots = np.linalg.cholesky(draws.covariance)
    scales = np.diagonal(roots, axis1=1, axis2=2)
    slopes = (roots / scales[:, None])[:, *np.tril_indices(d, -1)]
    coordinates = np.column_stack([draws.centre, np.log(draws.tau), np.log(scales), slopes])
    log_priors = (
        -0.5 * (draws.centre**2).sum(axis=1)
        + (d * d + 1) * np.log(draws.tau)
        - np.log1p(draws.tau**2)
        - 0.5 * d * draws.tau**2 * (np.linalg.inv(roots) ** 2).sum(axis=(1, 2))
        - np.log(scales) @ (2 * np.arange(d) + 1)
    )
    log_densities = [
        log_priors[sweep] + log_likelihood(evidence, draws.centre[sweep], draws.covariance[sweep])
        for sweep in range(0, len(log_priors), DENSITY_EVERY)
    ]
    _, log_determinant = np.linalg.slogdet(np.cov(coordinates.T))
    return float(np.mean(log_densities) + 0.5 * log_determinant)


def _chain(
    evidence: Evidence, share: float, sweeps: tuple[int, int], tuning: Tuning, rng: Generator
) -> Draws:
    dropped, kept = sweeps
    state, _ = advance(evidence, starting_point(evidence, share), tuning, rng, dropped, dropped)
    _, draws = advance(evidence, state, tuning, rng, kept, kept)
    return draws


def _rejected(log_odds: Floats) -> Bools:
    return np.asarray(np.abs(log_odds) > logit(0.975))
