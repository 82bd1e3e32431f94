"""What makes experiment 2 affordable must not change its answers."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

from sparsefolio.selectors.horseshoe.evidence import evidence_of
from sparsefolio.selectors.horseshoe.kernel import advance
from sparsefolio.selectors.horseshoe.warm_up import warm_up
from sparsefolio.studies.simulations import markets, short_chains
from sparsefolio.studies.simulations.settings import SimulationSettings


def data_set(mispriced, rng, stocks=500):
    design = markets.draw_design(SimulationSettings(), 20, 1, rng)
    return design, markets.draw_returns(SimulationSettings(), design, stocks, mispriced, 0.1, rng)


@pytest.mark.parametrize("mispriced", [10, 100])
def test_short_chains_decide_as_full_ones(mispriced):
    rng = np.random.default_rng(0)
    tuning = short_chains.tune(evidence_of(*data_set(mispriced, rng)), rng)
    for _ in range(2):
        evidence = evidence_of(*data_set(mispriced, rng))
        full, converged = short_chains.full_test(evidence, rng)
        assert converged
        assert (short_chains.short_test(evidence, tuning, rng) != full).sum() <= 6


def test_the_grid_integrates_the_variances_out_as_quadrature_does():
    design, returns = data_set(1, np.random.default_rng(0), stocks=2)
    scaled = design * [1, 100]

    def by_quadrature(centre, covariance):
        def density(log_variance, stock):
            variance = np.exp(log_variance)
            total = scaled @ covariance @ scaled.T + variance * np.eye(20)
            normal = stats.multivariate_normal.pdf(stock, scaled @ (centre + np.eye(2)[1]), total)
            return normal * stats.invgamma.pdf(variance, 0.5, scale=0.5) * variance

        areas = [integrate.quad(density, 2, 12, (r,), epsabs=0)[0] for r in 100 * returns.T]
        return np.log(areas).sum()

    wide = np.array([1.0, 0.2]), np.array([[400, 1.0], [1.0, 0.1]])
    narrow = np.zeros(2), np.diag([0.1, 0.01])
    evidence = evidence_of(design, returns)
    found = short_chains.log_likelihood(evidence, *wide) - short_chains.log_likelihood(
        evidence, *narrow
    )
    assert found == pytest.approx(by_quadrature(*wide) - by_quadrature(*narrow), abs=1e-3)


def test_a_modes_mass_follows_the_marginal_likelihood():
    """With one mode, its mass is the marginal likelihood, which prior draws also estimate."""
    rng = np.random.default_rng(0)
    precisions = stats.wishart(2, np.eye(2) / 2).rvs(3000, rng)
    covariances = rng.standard_cauchy((3000, 1, 1)) ** 2 * np.linalg.inv(precisions)
    gaps = []
    for noise, effect in [(0.05, 0.0), (0.02, 0.04)]:
        design = np.column_stack([np.ones(20), rng.normal(0, 0.005, 20)])
        returns = design[:, 1:] + rng.normal(0, noise, (20, 6)) + rng.normal(0, effect, 6)
        evidence = evidence_of(design, returns)
        (state, _), tuning = warm_up(evidence, 2, 100, rng)
        mass = short_chains.log_mass(evidence, advance(evidence, state, tuning, rng, 2000, 2000)[1])
        prior = [
            short_chains.log_likelihood(evidence, rng.normal(size=2), one) for one in covariances
        ]
        gaps.append(mass - logsumexp(prior))
    assert gaps[0] == pytest.approx(gaps[1], abs=1)
