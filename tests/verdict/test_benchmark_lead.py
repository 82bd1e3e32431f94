import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import CircularBlockBootstrap
from scipy import stats
from statsmodels.stats.multitest import multipletests

import sparsefolio as sf
from sparsefolio.numerics.inference import holm, t_quantile, t_tail
from tests.support import MARKET, random_bars


@pytest.fixture(scope="module")
def close():
    return random_bars(stocks=30, months=48, alphas=0.001)[0]


@pytest.fixture(scope="module")
def result(close):
    return sf.backtest(close, selector="capm", size=5, risk_free=0.03, fractional=True, chance=0)


def excess(values, result):
    return values.pct_change().dropna().to_numpy() - result.risk_free.to_numpy()


def test_headline_figures_equal_quantstats(result):
    import quantstats

    own = result.strategies["capm"]
    returns = own.equity["equity"].pct_change().dropna()
    assert own.figures["cagr"] == pytest.approx(quantstats.stats.cagr(returns))
    assert own.figures["volatility"] == pytest.approx(quantstats.stats.volatility(returns))
    assert own.figures["max_drawdown"] == pytest.approx(quantstats.stats.max_drawdown(returns))
    assert own.figures["sharpe"] == pytest.approx(
        quantstats.stats.sharpe(returns, rf=0.03), rel=1e-3
    )


def test_turnover_and_costs_follow_from_the_picks(result):
    own = result.strategies["capm"]
    picks = own.holdings.groupby("date")["symbol"].agg(set)
    replaced = np.mean([len(a - b) / 5 for a, b in zip(picks.iloc[1:], picks, strict=False)])
    assert own.figures["turnover"] == pytest.approx(replaced, abs=0.02)
    assert own.figures["costs"] == pytest.approx(12 * 2 * replaced * 6e-4, rel=0.06)


def test_alpha_and_its_hac_error_equal_statsmodels(result):
    own, rate = result.strategies["capm"], 1 + result.risk_free.to_numpy()
    market = sm.add_constant(excess(result.benchmark.equity, result) / rate)
    fit = sm.OLS(excess(own.equity["equity"], result) / rate, market).fit(
        cov_type="HAC", cov_kwds={"maxlags": 6, "use_correction": True}
    )
    assert own.alpha.factors == (MARKET,)
    assert (own.alpha.estimate, own.alpha.standard_error) == pytest.approx(
        (252 * fit.params[0], 252 * fit.bse[0])
    )


def test_the_sharpe_interval_agrees_with_arch(result):
    def lead(own, rival):
        return np.array([np.sqrt(252) * (own.mean() / own.std() - rival.mean() / rival.std())])

    own = result.strategies["capm"]
    series = excess(own.equity["equity"], result), excess(result.benchmark.equity, result)
    peer = CircularBlockBootstrap(10, *series, seed=0).conf_int(lead, 3000, method="percentile")
    assert [own.sharpe_lead.low, own.sharpe_lead.high] == pytest.approx(peer.ravel(), abs=0.06)


def test_at_the_break_even_cost_the_engine_ends_level_with_the_benchmark(close, result):
    cost = result.strategies["capm"].break_even_cost_bps
    rerun = sf.backtest(
        close,
        selector="capm",
        size=5,
        risk_free=0.03,
        fractional=True,
        commission_bps=0,
        slippage_bps=cost,
        chance=0,
    )
    assert cost > 30
    assert rerun.summary["cagr"]["capm"] == pytest.approx(rerun.summary["cagr"][MARKET], abs=0.002)


def test_holms_correction_equals_statsmodels():
    p_values = np.array([0.04, 0.001, 0.7, 0.03, 0.3])
    np.testing.assert_allclose(holm(p_values), multipletests(p_values, method="holm")[1])


@pytest.mark.parametrize("dof", [1, 2, 3, 4, 7, 34, 151, 2600])
def test_students_t_equals_scipy(dof):
    for t in (-40, -2.5, 0, 0.3, 2, 6, np.inf):
        assert t_tail(t, dof) == pytest.approx(stats.t.sf(t, dof), abs=1e-13)
    for level in (0.2, 0.8, 0.975, 0.999):
        assert t_quantile(level, dof) == pytest.approx(stats.t.ppf(level, dof))
