import numpy as np
import pytest
from scipy import stats

from sparsefolio import oracle
from sparsefolio.numerics.chi_square import weighted_tail

RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(20), RNG.normal(0, 0.1, 20)])
PRIOR = np.array([[50.0, 3.0], [3.0, 7.0]])
VARIANCE = 0.01
RETURNS = DESIGN[:, [1]] + RNG.normal(0, 0.13, (20, 6))
EIGENVALUES = oracle.q_eigenvalues(DESIGN, PRIOR, VARIANCE)


def test_s_is_the_papers_quadratic_form():
    q = DESIGN @ np.linalg.inv(PRIOR + DESIGN.T @ DESIGN / VARIANCE) @ DESIGN.T / VARIANCE
    departure = RETURNS - DESIGN[:, [1]]
    expected = np.diag(departure.T @ q @ departure) / VARIANCE
    np.testing.assert_allclose(oracle.s_statistic(DESIGN, RETURNS, PRIOR, VARIANCE), expected)
    np.testing.assert_allclose(EIGENVALUES, np.linalg.eigvalsh(q)[-2:])


def test_the_bayes_factor_and_inclusion_probability_follow_from_the_two_densities():
    noise = VARIANCE * np.eye(20)
    null = stats.multivariate_normal(DESIGN[:, 1], noise).pdf(RETURNS.T)
    slab = stats.multivariate_normal(
        DESIGN[:, 1], noise + DESIGN @ np.linalg.inv(PRIOR) @ DESIGN.T
    ).pdf(RETURNS.T)
    s = oracle.s_statistic(DESIGN, RETURNS, PRIOR, VARIANCE)
    np.testing.assert_allclose(oracle.log_bayes_factor(s, EIGENVALUES), np.log(slab / null))
    expected = 0.2 * slab / (0.2 * slab + 0.8 * null)
    np.testing.assert_allclose(oracle.inclusion_probability(s, EIGENVALUES, 0.2), expected)


def test_the_threshold_has_the_least_bayes_risk():
    level = float(oracle.threshold(EIGENVALUES, 0.1, loss_ratio=3))
    assert oracle.inclusion_probability(level, EIGENVALUES, 0.1) == pytest.approx(0.75)
    risks = [
        oracle.error_rates(level + step, EIGENVALUES).bayes_risk(0.1, 3, 1)
        for step in (-0.1, 0, 0.1)
    ]
    assert risks[1] < min(risks[0], risks[2])


@pytest.mark.parametrize("level", [0.01, 1, 12, 80, 400])
@pytest.mark.parametrize("count", [1, 2, 6, 10])
def test_equal_weights_give_the_chi_square_and_f_tails(level, count):
    weights = np.full(count, 2.0)
    assert weighted_tail(level, weights) == pytest.approx(
        stats.chi2.sf(level / 2, count), rel=1e-5, abs=0
    )
    for dof in (3, 15, 250):
        expected = stats.f.sf(level / 2 / count, count, dof)
        assert weighted_tail(level, weights, dof) == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize("level", [0.5, 30, 5000])
def test_unequal_weights_give_the_tail_of_two_exponentials(level):
    large, small = 900.0, 0.3
    expected = (large * np.exp(-level / 2 / large) - small * np.exp(-level / 2 / small)) / (
        large - small
    )
    assert weighted_tail(level, np.array([large, large, small, small])) == pytest.approx(expected)


@pytest.mark.parametrize("statistic", ["s", "s-tilde"])
def test_error_rates_and_bfdr_match_simulation(statistic):
    rng = np.random.default_rng(2)
    departs = rng.random(200_000) < 0.2
    theta = rng.multivariate_normal([0, 0], np.linalg.inv(PRIOR), len(departs)).T * departs
    returns = DESIGN[:, [1]] + DESIGN @ theta + rng.normal(0, 0.1, (20, len(departs)))
    scores = {
        "s": oracle.s_statistic(DESIGN, returns, PRIOR, VARIANCE),
        "s-tilde": oracle.s_tilde(DESIGN, returns, VARIANCE),
    }[statistic]
    level = oracle.bfdr_threshold(0.1, EIGENVALUES, 0.2, statistic)
    rates, rejected = oracle.error_rates(level, EIGENVALUES, statistic), scores >= level
    assert rates.type_1 == pytest.approx(rejected[~departs].mean(), rel=0.06)
    assert rates.type_2 == pytest.approx(1 - rejected[departs].mean(), rel=0.03)
    assert rates.bfdr(0.2) == pytest.approx(0.1)
    assert 1 - departs[rejected].mean() == pytest.approx(0.1, abs=0.006)
