import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from sklearn.covariance import ledoit_wolf

import sparsefolio as sf
from sparsefolio.numerics.covariance import authors_rule
from sparsefolio.numerics.quadratic import minimum_variance, minimum_variance_of_many
from tests.support import random_bars, random_window


def covariance(name, window):
    """Each estimate written out from its definition."""
    returns = window.returns.to_numpy()
    n, p = returns.shape
    if name == "ledoit-wolf":
        return ledoit_wolf(returns)[0]
    if name == "authors":
        n0 = p - n + 2 if n <= p else 1
        q = (n0 + n + 1) / (n0 + n + p)
        return q * np.cov(returns.T) + (1 - q) * returns.var(axis=0, ddof=1).mean() * np.eye(p)
    design = np.column_stack([np.ones(n), window.factors])
    betas, squares, *_ = np.linalg.lstsq(design, returns)
    return betas[1:].T @ window.factors.cov().to_numpy() @ betas[1:] + np.diag(squares / (n - 4))


@pytest.mark.parametrize("stocks", [8, 25])
@pytest.mark.parametrize("cap", [1.0, 0.15])
@pytest.mark.parametrize("name", ["ledoit-wolf", "factor", "authors"])
def test_markowitz_agrees_with_another_solver(name, cap, stocks):
    window = random_window(stocks=stocks)
    matrix, means = covariance(name, window) * 1e4, window.returns.mean().to_numpy() * 100
    peer = minimize(
        lambda w: w @ matrix @ w,
        np.full(stocks, 1 / stocks),
        jac=lambda w: 2 * matrix @ w,
        bounds=[(0, cap)] * stocks,
        constraints={"type": "eq", "fun": lambda w: [w.sum() - 1, w @ means - means.mean()]},
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 500},
    )
    weights = sf.Markowitz(name, cap=cap).weigh(window)
    assert not weights.notes
    np.testing.assert_allclose(weights.shares, peer.x, atol=2e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cap": 0.06},
        {"covariance": "factor"},
        {"covariance": "authors", "target": 0.009},
        {"cap": 0.02},
    ],
)
@pytest.mark.parametrize("size", [1, 2, 25])
def test_bulk_weights_equal_those_of_one_solve_each(settings, size):
    window, rng = random_window(stocks=100), np.random.default_rng(0)
    picks = np.array([rng.choice(100, size, replace=False) for _ in range(30)])
    markowitz = sf.Markowitz(**settings)
    each = [
        markowitz.weigh(dataclasses.replace(window, returns=window.returns.iloc[:, row])).shares
        for row in picks
    ]
    np.testing.assert_allclose(markowitz.weigh_many(window, picks), each, atol=2e-5)


def test_an_impossible_target_falls_back_to_equal_weights_and_is_recorded():
    result = sf.backtest(
        random_bars()[0], selector="capm", size=4, weights="markowitz", param={"target": 1}
    )
    assert set(result.strategies["capm"].holdings["target_weight"]) == {0.25}
    assert any("in 6 of 6 months: fell back to equal weights" in w for w in result.warnings)


@pytest.mark.parametrize("weighting", [sf.Equal(cap=0.1), sf.Markowitz(cap=0.1)])
def test_a_cap_that_cannot_fill_the_portfolio_leaves_cash(weighting):
    weights = weighting.weigh(random_window(stocks=4))
    assert list(weights.shares) == [0.1] * 4
    assert "left part of the portfolio in cash" in weights.notes[-1]


def test_a_skfolio_optimiser_can_be_named():
    close = random_bars()[0]
    table = sf.select(close, selector="capm", size=4, weights="InverseVolatility", month="2020-03")
    precision = 1 / close.pct_change().loc["2020-03", table.index].std()
    np.testing.assert_allclose(table["weight"], precision / precision.sum())


@pytest.mark.parametrize(
    ("name", "param"), [("MeanRisk", {"risk_measure": "cvar"}), ("hierarchical-risk-parity", {})]
)
def test_skfolio_optimisers_take_settings_and_are_compared_at_equal_weights(name, param):
    options = {"selector": "capm", "size": 6, "chance": 50}
    close = random_bars(months=4)[0]
    own = sf.backtest(close, weights=name, param=param, **options).strategies["capm"]
    equal = sf.backtest(close, **options).strategies["capm"]
    assert own.holdings["target_weight"].nunique() > 6
    np.testing.assert_allclose(own.holdings.groupby("date")["target_weight"].sum(), 1)
    assert (own.chance.weights, own.chance.p_value) == ("equal", equal.chance.p_value)


def test_a_skfolio_optimiser_without_a_solution_falls_back():
    options = {"selector": "capm", "size": 4, "weights": "MeanRisk", "param": {"min_return": 1.0}}
    assert list(sf.select(random_bars()[0], **options)["weight"]) == [0.25] * 4


@pytest.mark.parametrize(
    ("shares", "fault"),
    [
        ([0.9, -0.1], "shorts are not allowed"),
        ([0.9, 0.2], "sum to 1.1; the account cannot borrow"),
    ],
)
def test_short_or_levered_weights_are_refused(shares, fault):
    with pytest.raises(sf.SparsefolioError, match=fault):
        sf.select(random_bars()[0], size=2, weights=lambda w: pd.Series(shares, w.returns.columns))


@pytest.mark.parametrize("stocks", [2, 5, 300])
def test_the_quick_solver_for_many_stocks_agrees_with_clarabel(stocks):
    returns = random_window(stocks=stocks).returns.to_numpy().T
    problem = authors_rule(returns, "largest"), returns.mean(axis=1), returns.mean()
    np.testing.assert_allclose(
        minimum_variance_of_many(*problem), minimum_variance(*problem), atol=1e-6
    )
