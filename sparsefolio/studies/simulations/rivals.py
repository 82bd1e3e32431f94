"""Experiment 2: the oracle against other tests, and against the best that any test can do."""

from collections import Counter

import numpy as np
import pandas as pd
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

STOCKS = 500
DAYS = 20
NOISE = 0.1
LIMIT = "bayes-limit"
LEARNT_PRIORS = {"empirical-oracle": priors.two_groups, "local-horseshoe": priors.horseshoe}
METHODS = ("bayes-oracle", "diffuse-prior", "lars-lasso", "horseshoe", *LEARNT_PRIORS, LIMIT)
DIFFUSE_LEVEL = 0.05
# One data set in this many is also given to the selector's full chains.
AUDIT_EVERY = 200
# Beyond this share of decisions, the short chains would visibly move the horseshoe's rates.
LARGEST_DISAGREEMENT = 0.02


def points(settings: SimulationSettings) -> list[int]:
    return settings.sparsity_percents


def measure(settings: SimulationSettings, percent: int) -> list[Row]:
    """Each method's rates at one sparsity, on the same data sets."""
    mispriced = percent * STOCKS // 100
    sparsity = percent / 100
    # The samplers have their own generator, so a change to them does not change the data.
    data_rng, rng = markets.generator(settings, 2, percent).spawn(2)
    precision = markets.oracle_precision(settings)
    diffuse_threshold = chdtri(2, DIFFUSE_LEVEL)

    def draw() -> tuple[Floats, Floats]:
        design = markets.draw_design(settings, DAYS, 1, data_rng)
        return design, markets.draw_returns(settings, design, STOCKS, mispriced, NOISE, data_rng)

    tuning = short_chains.tune(evidence_of(*draw()), rng)
    rejections = np.empty((len(METHODS), settings.repeats, STOCKS), dtype=bool)
    audit: Counter[str] = Counter()
    for repeat in range(settings.repeats):
        design, returns = draw()
        statistic = oracle.s_tilde(design, returns, NOISE**2)
        eigenvalues = oracle.q_eigenvalues(design, precision, NOISE**2)
        evidence = evidence_of(design, returns)
        horseshoe = short_chains.short_test(evidence, tuning, rng)
        lars_coefficients, _ = hedge_coefficients(returns, STOCKS)
        # In the order of METHODS.
        rejections[:, repeat] = (
            statistic >= oracle.threshold(eigenvalues, sparsity),
            statistic >= diffuse_threshold,
            lars_coefficients != 0,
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
    """The rejections of the joint null, at `mispriced` over ½, by tests that learn their prior."""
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
    """Count where the short chains' rejections agree with those of full chains."""
    full, converged = short_chains.full_test(evidence, rng)
    if not converged:
        # Chains that have not converged are no standard, so no stock is compared.
        short = full = np.zeros(0, bool)
    return {
        "audited_stocks": len(full),
        "rejected_by_both": int((short & full).sum()),
        "rejected_by_short_only": int((short & ~full).sum()),
        "rejected_by_full_only": int((full & ~short).sum()),
        "unconverged_audits": int(not converged),
    }


def audit_warnings(table: pd.DataFrame) -> list[str]:
    """Warnings for the sparsities at which the full chains did not confirm the short ones."""
    rows = table[table["method"] == "horseshoe"]
    differing = rows["rejected_by_short_only"] + rows["rejected_by_full_only"]
    faults = {
        f"short and full chains differ on over {LARGEST_DISAGREEMENT:.0%} of stocks": (
            differing > LARGEST_DISAGREEMENT * rows["audited_stocks"]
        ),
        "full chains did not converge": rows["unconverged_audits"] > 0,
    }
    warnings = []
    for fault, is_affected in faults.items():
        if is_affected.any():
            sparsities = ", ".join(map(str, rows.loc[is_affected, "sparsity"]))
            warnings.append(
                f"experiment 2: the horseshoe's {fault} at p = {sparsities}, so its rates there "
                "are less certain."
            )
    return warnings
