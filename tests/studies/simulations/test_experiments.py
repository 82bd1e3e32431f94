import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sparsefolio.selectors import oracle
from sparsefolio.studies.simulations import (
    containment,
    markets,
    portfolios,
    rivals,
    statistics,
)
from sparsefolio.studies.simulations.rates import rates_of
from sparsefolio.studies.simulations.settings import SimulationSettings

PAPER_PRECISION = np.array([[0.5, 0.3], [0.3, 0.7]])


def closed_form(statistic, sparsity, told, true, market_sd=0.1):
    """Section 3.1's error rates at n = 20 and σ = 0.1, averaged over the market's returns."""
    rates = []
    for market in np.random.default_rng(1).normal(0, market_sd, (100, 20)):
        design = np.column_stack([np.ones(20), market])
        level = oracle.threshold(oracle.q_eigenvalues(design, told, 0.01), sparsity)
        one = oracle.error_rates(float(level), oracle.q_eigenvalues(design, true, 0.01), statistic)
        rates.append((one.type_1, one.type_2))
    return oracle.ErrorRates(*np.mean(rates, axis=0))


def test_rates_of_a_table_small_enough_to_count():
    rejected = np.array([[1, 0, 1, 0, 0], [1, 1, 0, 0, 0]], dtype=bool)
    assert rates_of(rejected, 2) == pytest.approx(
        {
            "type_1": 1 / 6,
            "type_2": 1 / 4,
            "bfdr": 1 / 4,
            "misclassification": 2 / 10,
            "misclassification_error": stats.sem([2 / 5, 0]),
        }
    )
    nothing = rates_of(np.zeros((2, 5), dtype=bool), 0)
    assert np.isnan([nothing["type_2"], nothing["bfdr"]]).all()


@pytest.mark.parametrize(
    ("options", "methods", "told", "true"),
    [
        ({"oracle_prior": "true"}, ["s", "s-tilde"], 10 * np.eye(2), 10 * np.eye(2)),
        (
            {"oracle_prior": "true", "effect_scale": "sd", "market_sd": 0.3},
            ["s", "s-tilde"],
            100 * np.eye(2),
            100 * np.eye(2),
        ),
        # Told the wrong prior, only S̃ has a closed form.
        ({}, ["s-tilde"], PAPER_PRECISION, 10 * np.eye(2)),
    ],
)
def test_simulated_error_rates_match_the_closed_forms(options, methods, told, true):
    settings = SimulationSettings(quick=True, data_sets=600, **options)
    rows = statistics.measure(settings, statistics.StatisticsCase(500, 20, 0.1))
    table = pd.DataFrame(rows).set_index(["method", "sparsity"])
    for method in methods:
        for sparsity in (0.3, 0.7):
            found = table.loc[method, sparsity]
            expected = closed_form(method, sparsity, told, true, settings.market_sd)
            binomial_sd = np.sqrt(expected.type_1 / (600 * 500 * (1 - sparsity)))
            assert found["type_1"] == pytest.approx(expected.type_1, rel=0.03, abs=4 * binomial_sd)
            assert found["type_2"] == pytest.approx(expected.type_2, abs=0.006)
            assert found["bfdr"] == pytest.approx(expected.bfdr(sparsity), rel=0.03, abs=1e-3)
            risk = expected.bayes_risk(sparsity)
            assert found["misclassification"] == pytest.approx(risk, abs=0.004)


def test_the_tests_have_the_rates_that_theory_gives_them():
    table = pd.DataFrame(rivals.measure(SimulationSettings(data_sets=40), 50))
    assert rivals.audit_warnings(table) == []
    rates = table.set_index("method")
    expected = closed_form("s-tilde", 0.5, PAPER_PRECISION, 10 * np.eye(2))
    assert rates.loc["bayes-oracle", "type_2"] == pytest.approx(expected.type_2, abs=0.015)
    assert rates.loc["diffuse-prior", "type_1"] == pytest.approx(0.05, abs=0.007)
    best = closed_form("s", 0.5, 10 * np.eye(2), 10 * np.eye(2)).bayes_risk(0.5)
    assert rates.loc["bayes-limit", "misclassification"] == pytest.approx(best, abs=0.005)
    assert rates.loc["empirical-oracle", "misclassification"] < 1.1 * best
    lars = rates.loc["lars-lasso"]
    assert 250 * (lars["type_1"] + 1 - lars["type_2"]) == pytest.approx(19)
    # Among so many large alphas there is little shrinkage, so the interval is nearly α̂ ± 2 se.
    missed = 2 * stats.norm(scale=np.sqrt(0.1 + 0.01 / 19)).cdf(2 * 0.1 / np.sqrt(19)) - 1
    assert rates.loc["horseshoe", "type_1"] == pytest.approx(0.05, abs=0.015)
    assert rates.loc["horseshoe", "type_2"] == pytest.approx(missed, abs=0.015)


@pytest.mark.parametrize("mispriced", [10, 50])
def test_told_nothing_two_tests_come_near_the_bayes_limit(mispriced):
    settings, rng, rejections = SimulationSettings(), np.random.default_rng(0), []
    for _ in range(100):
        design = markets.draw_design(settings, 20, 1, rng)
        returns = markets.draw_returns(settings, design, 500, mispriced, 0.1, rng)
        limit = rivals.bayes_limit(settings, design, returns, mispriced / 500)
        rejections.append([*rivals.learnt_tests(design, returns), limit])
    empirical, local, least = (np.array(rejections) != (np.arange(500) < mispriced)).sum((0, 2))
    assert empirical <= 1.1 * least
    assert local <= 1.2 * least


def test_a_failed_audit_names_its_sparsity():
    table = pd.DataFrame(
        {
            "method": "horseshoe",
            "sparsity": [0.1, 0.2, 0.3],
            "audited_stocks": [500, 500, 0],
            "rejected_by_short_only": [2, 6, 0],
            "rejected_by_full_only": [2, 6, 0],
            "unconverged_audits": [0, 0, 1],
        }
    )
    differing, unconverged = rivals.audit_warnings(table)
    assert "differ on over 2% of stocks at p = 0.2," in differing
    assert "did not converge at p = 0.3," in unconverged


def test_portfolio_returns_have_the_models_mean_and_spread():
    settings = SimulationSettings(data_sets=600, market_mean=0.01, market_sd=0.02)
    table = pd.DataFrame(portfolios.measure(settings, portfolios.PortfolioCase(50, 0.01)))
    # 25 alphas of variance 0.1 among 50 stocks, and the market's mean over 20 days.
    spread = np.sqrt(25 * 0.1 / 50**2 + 0.02**2 / 20)
    assert table["oracle"].std() == pytest.approx(spread, rel=0.1)
    assert table["oracle"].mean() == pytest.approx(0.01, abs=0.004)
    assert table["oracle"].corr(table["selected"]) > 0.99
    assert table["random"].std() < 0.6 * spread


def test_drowned_in_noise_the_portfolio_is_a_lottery():
    (row,) = containment.measure(
        SimulationSettings(data_sets=1500), containment.ContainmentCase(4, 30, 20, 1000.0)
    )
    assert row["probability"] == pytest.approx(stats.hypergeom(30, 5, 25).pmf(5), abs=0.04)


def test_without_noise_the_portfolio_holds_every_mispriced_stock():
    point = containment.ContainmentCase(4, 500, 20, 1e-4)
    assert containment.measure(SimulationSettings(data_sets=20), point)[0]["probability"] == 1
