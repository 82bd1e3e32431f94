"""Experiment 2: the oracle against other tests, and against the best that any test can do."""

from collections import Counter

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.selectors import oracle
from sparsefolio.selectors.horseshoe.evidence import Evidence, evidence_of
from sparsefolio.selectors.lars_lasso import hedge_coefficients
from sparsefolio.selectors.mispricing import priors
from sparsefolio.selectors.mispricing.departures import departures_of
from sparsefolio.selectors.mispricing.mixture import Mixture
from sparsefolio.studies.simulations import markets, short_chains
from sparsefolio.studies.simulations.rates import Row, rates_of
from sparsefolio.studies.simulations.settings import SimulationSettings

STOCKS, DAYS, NOISE = 500, 20, 0.1
LIMIT = "bayes-limit"
LEARNT_PRIORS = {"empirical-oracle": priors.two_groups, "local-horseshoe": priors.horseshoe}
METHODS = ("bayes-oracle", "diffuse-prior", "lars-lasso", "horseshoe", *LEARNT_PRIORS, LIMIT)
DIFFUSE_LEVEL = 0.05
# One data set in this many is also given to the selector's full chains.
AUDIT_EVERY = 200


def points(settings: SimulationSettings) -> list[int]:
    return settings.sparsity_percents


def measure(settings: SimulationSettings, percent: int) -> list[Row]:
    """Each method's rates at one sparsity, on the same data sets."""
    mispriced, sparsity = percent * STOCKS // 100, percent / 100
    # The samplers draw apart from the data, so a change to them leaves the other methods alone.
    data_rng, rng = markets.generator(settings, 2, percent).spawn(2)
    precision, critical = markets.oracle_precision(settings), chdtri(2, DIFFUSE_LEVEL)

    def draw() -> tuple[Floats, Floats]:
        design = markets.draw_design(settings, DAYS, 1, data_rng)
        return design, markets.draw_returns(settings, design, STOCKS, mispriced, NOISE, data_rng)

    tuning = short_chains.tune(evidence_of(*draw()), rng)
    rejections = np.empty((len(METHODS), settings.repeats, STOCKS), dtype=bool)
    audit: Counter[str] = Counter()
    for repeat in range(settings.repeats):
        design, returns = draw()
        statistic, evidence = (
            oracle.s_tilde(design, returns, NOISE**2),
            evidence_of(design, returns),
        )
        level = oracle.threshold(oracle.q_eigenvalues(design, precision, NOISE**2), sparsity)
        horseshoe = short_chains.short_test(evidence, tuning, rng)
        lars = hedge_coefficients(returns, STOCKS)[0] != 0
        rejections[:, repeat] = (
            statistic >= level,
            statistic >= critical,
            lars,
            horseshoe,
            *learnt_tests(design, returns),
            bayes_limit(settings, design, returns, sparsity),
        )
        if repeat % AUDIT_EVERY == 0:
            audit.update(_audit(evidence, horseshoe, rng))
    rows: list[Row] = [
        {"sparsity": sparsity, "method": method, **rates_of(rejected, mispriced)}
        for method, rejected in zip(METHODS, rejections, strict=True)
    ]
    rows[METHODS.index("horseshoe")].update(audit)
    return rows


def learnt_tests(design: Floats, returns: Floats) -> list[Bools]:
    """The rejections of the tests that are told nothing: `mispriced` over ½, for the joint null."""
    departures = departures_of(design, returns, joint=True)
    mixtures = (Mixture(departures, prior(departures)) for prior in LEARNT_PRIORS.values())
    return [mixture.mispriced > 0.5 for mixture in mixtures]


def bayes_limit(
    settings: SimulationSettings, design: Floats, returns: Floats, sparsity: float
) -> Bools:
    """The Bayes rule given the true p, σ and law of the effects, which no test beats on average."""
    precision = np.eye(2) / settings.effect_variance
    level = oracle.threshold(oracle.q_eigenvalues(design, precision, NOISE**2), sparsity)
    return oracle.s_statistic(design, returns, precision, NOISE**2) >= level


def _audit(evidence: Evidence, short: Bools, rng: Generator) -> dict[str, int]:
    """Full chains that have not converged are no standard, and are only counted."""
    full, converged = short_chains.full_test(evidence, rng)
    if not converged:
        short = full = full[:0]
    return {
        "audited_stocks": len(full),
        "rejected_by_both": int((short & full).sum()),
        "rejected_by_short_only": int((short & ~full).sum()),
        "rejected_by_full_only": int((full & ~short).sum()),
        "unconverged_audits": int(not converged),
    }
