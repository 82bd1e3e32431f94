"""The horseshoe as a test, on chains short enough to run on 90,000 data sets.

A stock is rejected when the central 95% credible interval of its α excludes zero.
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
from sparsefolio.studies.simulations.modes import log_likelihood, log_mass

# Sweeps dropped and kept: when a wide Σ wins decisively, and otherwise for each of the two modes.
DECIDED, UNDECIDED = (10, 50), (60, 80)
DECISIVE_LOG_RATIO = 100.0
MOST_LEAPS = 3
AUDIT_DRAWS = 4000
_FULL = Horseshoe()


def tune(pilot: Evidence, rng: Generator) -> Tuning:
    """One tuning serves all data sets of a kind: a poor fit costs mixing, not correctness."""
    _, tuning = warm_up(pilot, _FULL.chains, _FULL.warmup, rng)
    return tuning._replace(leaps=min(tuning.leaps, MOST_LEAPS))


def short_test(evidence: Evidence, tuning: Tuning, rng: Generator) -> Bools:
    """The rejections of one short chain, or of one in each mode where a narrow Σ might win."""
    wide = _chain(evidence, START_SHARES[0], DECIDED, tuning, rng)
    centre, covariance = wide.centre.mean(axis=0), wide.covariance.mean(axis=0)
    without_spread = log_likelihood(evidence, centre, 0 * covariance)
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


def _chain(
    evidence: Evidence, share: float, sweeps: tuple[int, int], tuning: Tuning, rng: Generator
) -> Draws:
    dropped, kept = sweeps
    state, _ = advance(evidence, starting_point(evidence, share), tuning, rng, dropped, dropped)
    return advance(evidence, state, tuning, rng, kept, kept)[1]


def _rejected(log_odds: Floats) -> Bools:
    return np.asarray(np.abs(log_odds) > logit(0.975))
