"""Experiment 2: the oracle against the diffuse prior, LARS-LASSO and the horseshoe."""

from collections import Counter

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.selectors import oracle
from sparsefolio.selectors.horseshoe.evidence import Evidence, evidence_of
from sparsefolio.selectors.lars_lasso import hedge_coefficients
from sparsefolio.studies.simulations import markets, short_chains
from sparsefolio.studies.simulations.rates import Row, rates_of
from sparsefolio.studies.simulations.settings import SimulationSettings

STOCKS, DAYS, NOISE = 500, 20, 0.1
METHODS = ("bayes-oracle", "diffuse-prior", "lars-lasso", "horseshoe")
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
        rejections[:, repeat] = statistic >= level, statistic >= critical, lars, horseshoe
        if repeat % AUDIT_EVERY == 0:
            audit.update(_audit(evidence, horseshoe, rng))
    rows: list[Row] = [
        {"sparsity": sparsity, "method": method, **rates_of(rejected, mispriced)}
        for method, rejected in zip(METHODS, rejections, strict=True)
    ]
    rows[METHODS.index("horseshoe")].update(audit)
    return rows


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
