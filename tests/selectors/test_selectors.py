import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Lasso

import sparsefolio as sf
from sparsefolio.errors import DataError
from sparsefolio.numerics.regression import least_squares, with_intercept
from sparsefolio.selectors.base import best
from sparsefolio.selectors.lars_lasso import hedge_coefficients
from tests.support import random_bars, random_window


@pytest.mark.parametrize("month", range(4))
def test_scores_and_eligible_stocks_equal_the_reference(shared, sp500, month):
    table = pd.read_csv(shared / "reference" / "scores.csv", keep_default_na=False)
    name, expected = list(table.groupby("month"))[month]
    expected = expected.set_index("symbol").sort_index()
    window = sf.window(sp500, name)
    assert list(window.returns.columns) == list(expected.index)
    everything = len(expected)
    fit = least_squares(with_intercept(window.factors.to_numpy()), window.returns.to_numpy())
    for column, found in {
        "s_tilde": sf.BayesOracle().select(window, everything).scores.sort_index(),
        "capm_alpha": sf.Capm().select(window, everything).scores.sort_index(),
        "alpha": fit.coefficients[0],
    }.items():
        np.testing.assert_allclose(found, expected[column], rtol=1e-5)


def test_s_tilde_is_d_times_the_f_statistic_of_the_null():
    import statsmodels.api as sm

    window = random_window()
    symbol, score = next(iter(sf.BayesOracle().select(window, 1).scores.items()))
    fit = sm.OLS(window.returns[symbol], sm.add_constant(window.factors)).fit()
    assert score == pytest.approx(4 * float(fit.f_test((np.eye(4), [0, 1, 0, 0])).fvalue))


def test_underpriced_keeps_only_positive_alphas():
    window = random_window()
    alphas = np.linalg.lstsq(with_intercept(window.factors.to_numpy()), window.returns)[0][0]
    everyone = sf.BayesOracle().select(window, 40).scores.index
    positive = set(window.returns.columns[alphas > 0])
    picks = sf.BayesOracle(underpriced=True).select(window, 10).scores.index
    assert list(picks) == [symbol for symbol in everyone if symbol in positive][:10]


def _mixture(stocks, sparsity, scale):
    """A window drawn from the selector's own prior, and which stocks depart from the null."""
    rng = np.random.default_rng(1)
    window = random_window(stocks=stocks)
    design = with_intercept(window.factors.to_numpy())
    departs = rng.random(stocks) < sparsity
    theta = rng.multivariate_normal(np.zeros(4), scale * np.linalg.inv(design.T @ design), stocks).T
    returns = design[:, [1]] + 0.01 * (design @ theta * departs + rng.standard_normal((21, stocks)))
    frame = pd.DataFrame(returns, window.returns.index, window.returns.columns)
    return dataclasses.replace(window, returns=frame), pd.Series(departs, frame.columns)


def test_the_threshold_rule_keeps_its_type_1_error_although_sigma_is_estimated():
    window, _ = _mixture(60_000, 0.0, 1)
    selector = sf.BayesOracle(threshold=True, sparsity=0.5)
    nominal = stats.chi2.sf(4 * np.log(22), 4)
    assert len(selector.select(window, 60_000).scores) / 60_000 == pytest.approx(nominal, rel=0.1)


def test_the_bfdr_rule_gives_the_asked_share_of_false_picks():
    window, departs = _mixture(60_000, 0.1, 21)
    picks = sf.BayesOracle(bfdr=0.1, sparsity=0.1).select(window, 60_000).scores
    assert 1 - departs[picks.index].mean() == pytest.approx(0.1, abs=0.015)


def test_picking_nothing_holds_cash_or_the_fund():
    close = random_bars()[0].rename(columns={"S000": "SPY"})
    strict = {"selector": sf.BayesOracle(bfdr=1e-9), "size": 3, "chance": 20}
    idle = sf.backtest(close, **strict)
    assert (idle.strategies["BayesOracle"].equity["equity"] == 1e6).all()
    assert any("held cash" in warning for warning in idle.warnings)
    mimic = sf.backtest(close, fund="SPY", **strict).strategies["BayesOracle"]
    assert set(mimic.trades["symbol"]) == {"SPY"}
    assert mimic.holdings["weight"].min() > 0.999
    assert mimic.chance.p_value == 1


@pytest.mark.parametrize("selector", [sf.BayesOracle(), sf.Horseshoe()])
def test_a_collinear_factor_is_dropped_and_said(selector):
    window = random_window()
    twin = window.factors.assign(TWIN=window.factors["F0"] - 2 * window.factors["F2"])
    picks = selector.select(dataclasses.replace(window, factors=twin), 5)
    pd.testing.assert_series_equal(picks.scores, selector.select(window, 5).scores)
    assert "factor TWIN was left out: it is constant or collinear" in picks.notes[0]


def test_a_short_window_drops_the_last_factors_or_is_refused():
    assert (
        "F2 was left out: the window is too short"
        in sf.BayesOracle().select(random_window(days=6), 5).notes[0]
    )
    with pytest.raises(DataError, match="has 4 daily returns; a regression on the market needs 5"):
        sf.Capm().select(random_window(days=4), 5)


def test_too_few_eligible_stocks_are_all_bought_and_said():
    result = sf.backtest(random_bars(stocks=3)[0], selector="capm", chance=0)
    assert set(result.strategies["capm"].holdings["target_weight"]) == {1 / 3}
    assert any(
        "fewer stocks were eligible than the portfolio's size of 25" in w for w in result.warnings
    )


def test_ties_break_by_symbol():
    assert list(best(pd.Series({"C": 1.0, "A": 1.0, "D": 2.0, "B": 1.0}), 3).index) == [
        "D",
        "A",
        "B",
    ]


def test_lars_lasso_gives_a_lasso_solution_of_the_stated_regression():
    window = random_window(stocks=60)
    markowitz = sf.Markowitz("authors", "largest").weigh(window).shares
    target = window.returns @ markowitz
    spreads = window.returns.rsub(target, axis=0)
    spreads -= spreads.mean()
    lengths = np.linalg.norm(spreads, axis=0)
    coefficients, solved = hedge_coefficients(window.returns.to_numpy(), 8)
    residual = target - target.mean() - spreads @ coefficients
    penalty = np.abs(spreads.T @ residual / lengths).max() / 21
    peer = Lasso(penalty, tol=1e-12, max_iter=100_000).fit(spreads / lengths, target).coef_
    assert solved
    assert np.count_nonzero(coefficients) == 8
    np.testing.assert_allclose(coefficients * lengths, peer, atol=1e-8)


def test_lars_lasso_supports_one_pick_fewer_than_days_and_says_so():
    picks = sf.LarsLasso().select(random_window(stocks=200), 25)
    assert len(picks.scores) == 20
    assert "at most n − 1 picks" in picks.notes[0]


def test_baselines_rank_as_named():
    close = random_bars()[0]
    returns = np.log(close).diff().loc["2020-03"].drop(columns="^GSPC")

    def picks(selector, **options):
        return list(sf.select(close, selector=selector, size=3, month="2020-03", **options).index)

    assert picks("momentum") == list(returns.sum().nlargest(3).index)
    assert picks("low-volatility") == list(returns.std().nsmallest(3).index)
    assert picks("all") == list(returns.columns)
    assert picks("random") == picks("random") != picks("random", seed=1)
