import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from benchmarks.mispricing import planted_check
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.selectors.mispricing.selectors import FEW_STOCKS, WIDE_NULL

pytestmark = pytest.mark.parametrize("kind", [sf.EmpiricalOracle, sf.LocalHorseshoe])
SYMBOLS = [f"S{number:03}" for number in range(300)]


def window_with(alphas=(), betas=(), days=21, stocks=300):
    """The first stocks get these alphas and betas; the others follow the market."""
    rng, index = np.random.default_rng(0), pd.bdate_range(end="2020-06-30", periods=days)
    market = rng.normal(0, 0.01, (days, 1))
    returns = market + rng.normal(0, rng.uniform(0.007, 0.013, stocks), (days, stocks))
    returns[:, : len(alphas)] += alphas
    returns[:, : len(betas)] += market * (np.array(betas) - 1)
    frames = pd.DataFrame(returns, index, SYMBOLS[:stocks]), pd.DataFrame(market, index, ["M"])
    return sf.Window(*frames, index[-1])


@pytest.mark.parametrize("test", ["alpha", "joint"])
def test_it_passes_the_checks(kind, test):
    sf.check_selector(kind, test=test, bfdr=0.1 if test == "alpha" else None)


def test_only_positive_alphas_are_bought_but_both_signs_are_detected(kind):
    window = window_with([0.03, 0.04, -0.03], betas=[1, 1, 1, 5])
    picks = kind(bfdr=0.1).select(window, 10)
    assert set(picks.scores.index) == set(picks.ranking.index) == {"S000", "S001"}
    posterior = kind().posterior(window)
    assert list(posterior.detected(0.1)) == SYMBOLS[:3]
    assert 0.008 < posterior.mispriced_share < (0.02 if kind is sf.EmpiricalOracle else 0.05)
    true = pd.Series([0.03, 0.04, -0.03], SYMBOLS[:3]).reindex(SYMBOLS, fill_value=0)
    stocks = posterior.stocks
    assert true.between(stocks["alpha_lower"], stocks["alpha_upper"]).mean() > 0.99
    assert (stocks["alpha"] - true).std() < 0.3 * (stocks["fitted_alpha"] - true).std()


def test_the_joint_test_also_finds_negative_alphas_and_odd_betas(kind):
    window = window_with([0.03, 0.04, -0.03], betas=[1, 1, 1, 5])
    assert sorted(kind(test="joint", bfdr=0.1).select(window, 10).scores.index) == SYMBOLS[:4]


def test_what_all_stocks_share_is_no_mispricing(kind):
    shared = np.random.default_rng(1).normal(0.006, 0.006, 300)
    posterior = kind().posterior(window_with(shared))
    assert posterior.detected().empty
    assert posterior.null_centre > 2
    assert posterior.notes == (WIDE_NULL,)


@pytest.mark.parametrize("days", [21, 1260])
def test_scores_follow_the_evidence_without_ties_however_strong_it_is(kind, days):
    window = window_with([0.05, 0.1, 0.5, -0.05, -0.1, -0.5], days=days)
    stocks = kind().posterior(window).stocks.sort_values("score")
    assert stocks["score"].is_unique
    assert np.isfinite(stocks).all(axis=None)
    assert (stocks["fitted_alpha"] / stocks["standard_error"]).is_monotonic_increasing


@pytest.mark.parametrize("fund", [None, "FUND"])
def test_empty_places_go_to_the_fund_or_stay_in_cash(kind, fund):
    window = window_with([0.03, 0.04], days=50)
    returns = window.returns.assign(FUND=window.factors["M"], **{"^GSPC": window.factors["M"]})
    prices = np.exp(returns.cumsum())
    options = {"fund": fund} if fund else {"exclude": ["FUND"]}
    table = sf.select(prices, selector=kind(bfdr=0.1), size=10, month="2020-06", **options)
    expected = {"S000": 0.1, "S001": 0.1} | ({fund: 0.8} if fund else {})
    assert table["weight"].to_dict() == pytest.approx(expected)


def test_explain_shows_the_posterior_even_of_a_stock_that_is_not_picked(kind, cli):
    name = {sf.EmpiricalOracle: "empirical-oracle", sf.LocalHorseshoe: "local-horseshoe"}[kind]
    flags = f"--selector {name} --param bfdr=0.1 --month 2022-11 --explain AAPL --format json"
    figures = json.loads(cli("select", *flags.split()).out)["explanations"][name]["figures"]
    posterior = kind().posterior(sf.window(sf.load_market(), "2022-11"))
    expected = {**posterior.stocks.loc["AAPL"], "mispriced_share": posterior.mispriced_share}
    del expected["score"]
    assert {key: figures[key] for key in expected} == pytest.approx(expected)
    assert FEW_STOCKS in posterior.notes


@pytest.mark.parametrize("test", ["alpha", "joint"])
def test_stocks_without_residuals_get_finite_figures(kind, test):
    window = window_with(stocks=4)
    market, other, stock = window.factors["M"], window.returns["S000"], window.returns["S001"]
    returns = pd.DataFrame({"A": market, "B": market, "C": market + 0.001, "D": stock + other})
    factors = window.factors.assign(F=other, G=window.returns["S002"], H=window.returns["S003"])
    posterior = kind(test=test).posterior(sf.Window(returns, factors, window.date))
    assert np.isfinite(posterior.stocks).all(axis=None)
    assert posterior.stocks["score"].idxmax() == "C"


def test_bad_input_is_named(kind):
    window = window_with()
    with pytest.raises(SettingsError, match="test must be 'alpha' or 'joint', not 'beta'"):
        kind(test="beta")
    with pytest.raises(SettingsError, match="bfdr must be between 0 and 1, not 10"):
        kind(bfdr=10)
    with pytest.raises(SettingsError, match="level is 95"):
        kind().posterior(window, level=95)
    with pytest.raises(DataError, match="GAP has a missing"):
        kind().posterior(dataclasses.replace(window, returns=window.returns.assign(GAP=np.nan)))
    with pytest.raises(DataError, match="No stock is eligible"):
        kind().posterior(window.only([]))
    assert kind().select(window.only([]), 5).scores.empty


def test_real_months_yield_little_and_planted_alphas_are_found(kind, sp500):
    rates = planted_check(sp500, kind, every=4)
    assert rates["real months without a pick"] >= 0.9
    assert min(rates["planted stocks detected"], rates["positive planted stocks bought"]) >= 0.5
    assert max(rates["false detections"], rates["false picks"]) <= 0.1
