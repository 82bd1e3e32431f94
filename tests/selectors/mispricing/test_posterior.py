"""The grids and closed forms against SciPy's laws and a plain Gibbs sampler."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from sparsefolio.numerics.moderation import moderated
from sparsefolio.numerics.student import log_sides, mixture_quantiles
from sparsefolio.selectors.mispricing import priors
from sparsefolio.selectors.mispricing.departures import Departures, departures_of, empirical_null
from sparsefolio.selectors.mispricing.mixture import Mixture, supported

DOF = 12.0
ALPHAS = np.array([0.1, -0.6, 1.2, -2.5, 4.0, 9.0])
BETAS = np.array([0.4, 3.0, -0.2, 1.0, 0.0, -2.0])


def departures(*columns):
    return Departures(np.column_stack(columns), DOF, ALPHAS, np.ones(len(ALPHAS)), 0.0, 1.0)


def horseshoe_by_gibbs(values, chains=1000, sweeps=500):
    """Draws of each weight and alpha, with half-Cauchy laws as mixtures of inverse gammas."""
    rng, (stocks, k) = np.random.default_rng(0), values.shape

    def inverse_gamma(shape, rate):
        return rate / rng.standard_gamma(shape, rate.shape)

    local, noise = np.ones((2, chains, stocks, 1))
    shared, kept = np.ones((chains, 1, 1)), []
    for _ in range(sweeps):
        weight = local * shared / (1 + local * shared)
        effects = rng.normal(weight * values, np.sqrt(weight * noise))
        kept.append((weight[..., 0], effects[..., -1]))
        size = (effects**2).sum(axis=2, keepdims=True)
        misfit = ((values - effects) ** 2).sum(axis=2, keepdims=True)
        noise = inverse_gamma(DOF / 2 + k, (DOF + misfit + size / (local * shared)) / 2)
        rate = 1 / inverse_gamma(1, 1 + 1 / local) + size / (2 * noise * shared)
        local = inverse_gamma((k + 1) / 2, rate)
        rate = 1 / inverse_gamma(1, 1 + 1 / shared) + (size / (2 * noise * local)).sum(1)[:, None]
        shared = inverse_gamma((stocks * k + 1) / 2, rate)
    return np.concatenate(kept[100:], axis=1)


@pytest.mark.parametrize("columns", [[ALPHAS], [BETAS, ALPHAS]], ids=["alpha", "joint"])
def test_the_local_horseshoe_equals_a_long_chain(columns):
    found = departures(*columns)
    mixture = Mixture(found, priors.horseshoe(found))
    weights, alphas = horseshoe_by_gibbs(found.values)
    assert mixture.mispriced == pytest.approx(weights.mean(axis=0), abs=0.004)
    assert mixture.positive_alpha == pytest.approx((alphas > 0).mean(axis=0), abs=0.004)
    assert mixture.alpha == pytest.approx(alphas.mean(axis=0), abs=0.015)
    ends = np.quantile(alphas, [0.05, 0.95], axis=0)
    assert mixture.alpha_interval(0.9) == pytest.approx(ends, abs=0.04)
    underpriced = ((weights > 0.5) & (alphas > 0)).mean(axis=0)
    assert stats.logistic.cdf(mixture.underpriced_log_odds) == pytest.approx(underpriced, abs=0.006)


def test_the_empirical_oracle_equals_quadrature_over_the_share():
    found = departures(ALPHAS)
    prior = priors.two_groups(found)
    sizes = prior.variances[1:, None]
    fair, wide = stats.t.pdf(ALPHAS, DOF), stats.t.pdf(ALPHAS, DOF, scale=np.sqrt(1 + sizes))

    def terms(share):
        marginal = (1 - share) * fair + share * wide
        weight = marginal.prod(axis=1, keepdims=True)
        mispriced = weight * share * wide / marginal
        alpha = mispriced * ALPHAS * sizes / (1 + sizes)
        return 1e9 * np.sum([weight + 0 * fair, mispriced, alpha], axis=1)

    total, mispriced, alpha = integrate.quad_vec(terms, 0, 1)[0]
    mixture = Mixture(found, prior)
    assert mixture.mispriced == pytest.approx(mispriced / total, abs=0.006)
    assert mixture.alpha == pytest.approx(alpha / total, abs=0.006)


def test_the_effects_shape_is_learnt():
    rng, true = np.random.default_rng(0), np.array([[10.0, 12.0], [12.0, 40.0]])
    values = rng.normal(size=(20_000, 2))
    values[:4000] += rng.multivariate_normal([0, 0], true, 4000)
    values /= np.sqrt(rng.chisquare(DOF, (20_000, 1)) / DOF)
    shape = priors.two_groups(departures(*values.T)).shape
    assert shape == pytest.approx(true / np.linalg.eigvalsh(true)[-1], abs=0.03)


def test_alpha_and_its_error_are_those_of_a_regression():
    rng = np.random.default_rng(0)
    market = rng.normal(0.004, 0.01, 2000)
    returns = 0.001 + 1.4 * market + rng.normal(0, 0.01, 2000)
    found = departures_of(np.column_stack([np.ones(2000), market]), returns[:, None], joint=False)
    fit = stats.linregress(market, returns)
    assert found.fitted_alpha[0] == pytest.approx(fit.intercept)
    assert found.standard_error[0] / found.width == pytest.approx(fit.intercept_stderr)


def test_moderation_recovers_the_law_of_the_variances():
    rng = np.random.default_rng(0)
    true = 3.0 * 6 / rng.chisquare(6, 50_000)
    estimates = true * rng.chisquare(15, len(true)) / 15
    variances, dof = moderated(np.r_[0.0, estimates], 15)
    assert dof == pytest.approx(21, abs=0.2)
    assert variances[1:] == pytest.approx((6 * 3.0 + 15 * estimates) / 21, rel=0.03)


@pytest.mark.parametrize(("centre", "width", "share"), [(0, 1, 0), (0.7, 1.5, 0.1), (0, 1, 0.6)])
def test_the_null_is_found_among_mispriced_stocks(centre, width, share):
    rng = np.random.default_rng(0)
    scales = np.where(rng.random(10_000) < share, 12, 1)
    statistics = centre + width * scales * rng.standard_t(DOF, 10_000)
    assert empirical_null(statistics, DOF) == pytest.approx((centre, width), abs=0.06)


def test_tails_stay_exact_beyond_underflow():
    values = np.array([-60.0, -3.0, 0.0, 45.0])
    below, above = log_sides(values, 1e9)
    assert below == pytest.approx(stats.norm.logcdf(values), rel=1e-4)
    assert above == pytest.approx(stats.norm.logsf(values), rel=1e-4)


def test_quantiles_of_mixtures():
    weights = np.array([[0.5, 0.5], [0.1, 0.9], [0.99, 0.01]])
    centres, scales = np.array([[-1, 30.0], [0, 2], [0, 5]]), np.array([[1, 2.0], [0, 1], [0, 1]])
    found = mixture_quantiles(np.array([0.025, 0.975]), weights, centres, scales, DOF)

    def excess(x, row, chance):
        return weights[row] @ stats.t.cdf(x, DOF, centres[row], scales[row] + 1e-12) - chance

    for ends, chance in zip(found, (0.025, 0.975), strict=True):
        expected = [optimize.brentq(excess, -99, 99, (row, chance)) for row in range(3)]
        assert ends == pytest.approx(expected, abs=0.005)
    assert found[:, 2].tolist() == [0, 0]


def test_claims_are_made_while_their_mean_chance_of_error_allows():
    def kept(*chances):
        return supported(stats.logistic.ppf(chances), 0.1).tolist()

    assert kept(0.8, 0.99, 0.7, 0.95) == [True, True, False, True]
    assert kept(0.89, 0.88) == [False, False]
    assert kept(*[0.999] * 20, 0.4)[-2:] == [True, False]
