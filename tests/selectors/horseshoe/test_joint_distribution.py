"""Geweke's test, with independent replicates because the prior's tails are very heavy.

Parameters drawn from the prior are a posterior draw for data drawn from them. A correct sampler
keeps them so, and they still follow the prior afterwards, which SciPy describes independently.
"""

import numpy as np
import pytest
from scipy import stats

from sparsefolio.selectors.horseshoe import kernel
from sparsefolio.selectors.horseshoe.evidence import evidence_of
from sparsefolio.selectors.horseshoe.geometry import fit_jumps, no_jumps, principal_axes

D, STOCKS, DAYS = 3, 4, 6
NULL = np.array([0.0, 1.0, 0.0])
DESIGN = np.column_stack([np.ones(DAYS), np.random.default_rng(0).normal(0, [1, 3], (DAYS, 2))])
GRAM = DESIGN.T @ DESIGN
WISHART = stats.wishart(D, np.eye(D) / D)
VARIANCE = stats.invgamma(0.5, scale=0.5)
PASS_MARK = 1e-3


def prior_draws(count, rng):
    taus = stats.halfcauchy.rvs(size=count, random_state=rng)
    covariances = taus[:, None, None] ** 2 * np.linalg.inv(WISHART.rvs(count, rng))
    variances = VARIANCE.rvs((count, STOCKS), rng)
    return [kernel.State(*state) for state in zip(covariances, variances, taus, strict=True)]


def data_from(state, rng):
    centre = rng.normal(NULL)[:, None]
    theta = centre + np.linalg.cholesky(state.covariance) @ rng.standard_normal((D, STOCKS))
    return DESIGN @ theta + rng.normal(0, np.sqrt(state.variances), (DAYS, STOCKS))


def tuning_with(jumps):
    rng = np.random.default_rng(1)
    covariances = np.array([state.covariance for state in prior_draws(2000, rng)])
    laws = fit_jumps(GRAM, covariances, rng) if jumps else no_jumps()
    return kernel.Tuning(principal_axes(GRAM, covariances), 0.5 * np.eye(6), 0.4, 5, laws)


def after_sweeps(advance, tuning, replicates):
    """Each replicate's returns, and its last sweep."""
    rng = np.random.default_rng(2)
    returns, last = [], []
    for state in prior_draws(replicates, rng):
        returns.append(data_from(state, rng))
        evidence = evidence_of(DESIGN / [1, 100, 100], returns[-1] / 100)
        last.append([field[-1] for field in advance(evidence, state, tuning, rng, 10, 1)[1]])
    return np.array(returns), kernel.Draws(*map(np.array, zip(*last, strict=True)))


def p_values(returns, draws):
    residuals = returns[:, :, 0] - (draws.coefficients[:, :, 0] + NULL) @ DESIGN.T
    # Given the data and the other parameters, α is normal and positive with chance Φ(z).
    chance, positive = stats.norm.cdf(draws.alpha_z[:, 0]), draws.coefficients[:, 0, 0] > 0
    surprises = (positive - chance) * (chance - 0.5)
    # Bartlett's factor of dΛ, found without inverting Σ, which can be very ill-conditioned.
    root = np.linalg.cholesky(draws.covariance[:, ::-1, ::-1])[:, ::-1, ::-1]
    triangle = np.sqrt(D) * draws.tau[:, None, None] * np.linalg.inv(root).mT
    laws = {
        "tau": (draws.tau, stats.halfcauchy),
        "variance": (draws.variances[:, 0], VARIANCE),
        "centre": ((draws.centre**2).sum(axis=1), stats.chi2(D)),
        "residuals": ((residuals**2).sum(axis=1) / draws.variances[:, 0], stats.chi2(DAYS)),
        "precision off the diagonal": (triangle[:, 2, 0], stats.norm),
        **{f"precision {j}": (triangle[:, j, j], stats.chi(D - j)) for j in range(D)},
    }
    found = {name: stats.kstest(sample, law.cdf).pvalue for name, (sample, law) in laws.items()}
    return found | {"probability of alpha": stats.ttest_1samp(surprises, 0).pvalue}


@pytest.mark.parametrize("jumps", [False, True])
def test_sweeps_keep_the_joint_distribution(jumps):
    found = p_values(*after_sweeps(kernel.advance, tuning_with(jumps), 3000))
    assert min(found.values()) > PASS_MARK, found


def test_it_fails_when_tau_is_left_out_of_the_coefficients_conditional():
    def without_tau(evidence, state, tuning, rng, sweeps, thin):
        for _ in range(sweeps):
            state = state._replace(covariance=state.covariance / state.tau**2)
            state, draws = kernel.advance(evidence, state, tuning, rng, 1, thin)
        return state, draws

    found = p_values(*after_sweeps(without_tau, tuning_with(False), 500))
    assert min(found.values()) < PASS_MARK**2


def test_it_fails_when_tau_is_left_out_of_the_covariances_conditional(monkeypatch):
    draw = kernel._draw_covariance
    monkeypatch.setattr(kernel, "_draw_covariance", lambda *given: draw(*given[:3], 1.0, given[4]))
    found = p_values(*after_sweeps(kernel.advance.py_func, tuning_with(False), 500))
    assert min(found.values()) < PASS_MARK**2


@pytest.mark.parametrize("move", ["hamiltonian", "jump"])
def test_each_move_of_the_covariance_moves_and_keeps_its_law_unaided(move):
    """The Gibbs steps of a whole sweep could mask a move that is slightly wrong."""
    rng, tuning, auxiliary = np.random.default_rng(3), tuning_with(True), 0.7
    # Given the auxiliary variable, τ is half-normal. Data about θ0 = μ0 keep θ0 out of it.
    tau = stats.halfnorm(scale=(2 * auxiliary) ** -0.5)
    before, after = [], []
    for precision, scale in zip(WISHART.rvs(4000, rng), tau.rvs(4000, rng), strict=True):
        covariance, variances = scale**2 * np.linalg.inv(precision), rng.uniform(1, 9, STOCKS)
        theta = np.linalg.cholesky(covariance) @ rng.standard_normal((D, STOCKS))
        returns = DESIGN @ theta + rng.normal(0, np.sqrt(variances), (DAYS, STOCKS))
        given = kernel._Given(GRAM, DESIGN.T @ returns, variances, auxiliary)
        before.append(covariance)
        for _ in range(5):
            if move == "jump":
                covariance = kernel._jump_move(covariance, given, tuning.jumps, rng)
            else:
                covariance, _ = kernel._hamiltonian_move(covariance, given, tuning, rng)
        after.append(covariance)
    changes = np.log(np.linalg.eigvalsh(after) / np.linalg.eigvalsh(before))
    assert (np.abs(changes) > 1e-6).mean() > 0.2
    assert stats.ttest_1samp(changes, 0).pvalue.min() > PASS_MARK


@pytest.mark.parametrize("shape", [1.0, 3.0, 126.5])
def test_gamma_draws_follow_the_gamma_law(shape):
    draws = kernel._gammas(np.random.default_rng(0), shape, 200_000)
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > PASS_MARK
