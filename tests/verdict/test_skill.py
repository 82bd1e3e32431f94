import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sparsefolio as sf
from sparsefolio.numerics import cross_sections
from sparsefolio.studies.calibration.cases import pass_rates
from sparsefolio.studies.calibration.settings import CalibrationSettings
from tests.support import MARKET, random_bars

CLOSE, OPEN, VOLUME = random_bars(stocks=60, months=50)
CLOSE["^RUT"] = CLOSE.iloc[:, :20].mean(axis="columns")
STOCKS = CLOSE.columns.drop([MARKET, "^RUT"])
ENDS = CLOSE.groupby(CLOSE.index.to_period("M")).tail(1).iloc[1:]
NEXT = (ENDS.shift(-1) / ENDS - 1)[STOCKS].iloc[:-1]
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=NEXT.shape), NEXT.index, STOCKS)


def run(selector, close=CLOSE, **options):
    result = sf.backtest(close, selector={"it": selector}, size=6, chance=5, jobs=1, **options)
    return result, result.strategies["it"]


def intercept(series, factors):
    model = sm.OLS(series.to_numpy(), sm.add_constant(factors))
    hac = model.fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": True})
    return hac.params, max(model.fit().bse[0], hac.bse[0]), model.df_resid


def test_both_series_equal_statsmodels():
    result, own = run("momentum", open=OPEN)
    universe = result.universe.equity.loc[ENDS.index].pct_change().dropna()
    index, small = (ENDS[name].pct_change().dropna() for name in (MARKET, "^RUT"))
    factors = np.column_stack([universe, small - np.polyfit(index, small, 1)[0] * index])
    lead = own.equity["equity"].loc[ENDS.index].pct_change().dropna() - universe
    params, error, dof = intercept(lead, factors)
    per_year, skill = 252 * len(lead) / (len(own.equity) - 1), own.skill
    margin = stats.t.ppf(0.975, dof) * error
    assert [
        skill.lead,
        skill.low,
        skill.high,
        skill.market,
        skill.detectable_lead,
    ] == pytest.approx(
        per_year
        * np.array(
            [
                *(params[0] + np.array([0, -margin, margin])),
                params[1] * universe.mean(),
                margin + stats.t.ppf(0.8, dof) * error,
            ]
        )
    )
    assert skill.raw_lead - own.figures["costs"] == pytest.approx(per_year * lead.mean())

    logs, slopes = np.log(CLOSE).diff().dropna(), []
    for day, following in zip(ENDS.index, ENDS.index[1:], strict=False):
        year = logs.loc[:day].tail(252)
        bought = OPEN.loc[OPEN.index > day].iloc[0]
        rank = logs.loc[f"{day:%Y-%m}", STOCKS].sum().rank()
        risks = [np.polyfit(year[MARKET], year[STOCKS], 1)[0], year[STOCKS].std()]
        returns = (CLOSE.loc[following] / bought - 1)[STOCKS].to_numpy()
        slopes.append(
            sm.OLS(returns, sm.add_constant(np.column_stack([rank, *risks]))).fit().params[1]
        )
    ranking, ranking_error, _ = intercept(pd.Series(slopes), factors)
    assert skill.ranking_t == pytest.approx(ranking[0] / ranking_error)
    larger = max(skill.ranking_t, params[0] / error)
    assert result.summary["p_value"]["it"] == pytest.approx(min(2 * stats.t.sf(larger, dof), 1))


def test_the_rankings_report_equals_plain_pandas():
    report = run(NOISE)[1].ranking
    for horizon in (1, 3, 6, 12):
        later = (ENDS.shift(-horizon) / ENDS)[STOCKS].iloc[:-horizon]
        expected = NOISE.loc[later.index].corrwith(later, axis="columns", method="spearman")
        np.testing.assert_allclose(report.rank_ic[horizon].dropna(), expected, atol=1e-12)
        decay = NOISE.iloc[horizon:].corrwith(
            NOISE.shift(horizon).dropna(), axis=1, method="spearman"
        )
        assert report.horizons["autocorrelation"][horizon] == pytest.approx(decay.mean())
    fifths = NOISE.apply(pd.qcut, axis="columns", q=5, labels=False)
    means = [NEXT.where(fifths == n).mean(axis="columns").mean() for n in range(5)]
    np.testing.assert_allclose(report.quintiles / report.quintiles[1], means / means[0])


def test_the_size_and_power_of_the_verdict(cli):
    rates = pass_rates(CalibrationSettings(replications=40, periods=[36], jobs=1))
    single = rates[rates["passed_without_log"].isna() & rates["passed_without_doubts"].isna()]
    assert single.query("not has_skill")["passed"].mean() <= 0.07
    assert single.query("not has_skill")["passed"].max() <= 0.12
    ran = cli(
        "study", "verdict", "--replications", 10, "--periods", 154, "--jobs", 1, "--out", "out"
    )
    assert "highest beta" in ran.out
    assert pd.read_csv("out/verdict.csv", index_col=0)["passed"]["correlation 0.02"] >= 0.9


def test_the_highest_betas_in_a_rising_market_are_no_skill():
    found = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        index = rng.normal(0.001, 0.008, (len(CLOSE), 1))
        returns = index * np.r_[rng.lognormal(0, 0.4, 61), 1] + rng.normal(
            0, 0.008, CLOSE.shape
        ) * (np.arange(62) < 61)
        close = pd.DataFrame(
            50 * (1 + returns).cumprod(axis=0), CLOSE.index, [*STOCKS, "LAST", MARKET]
        )
        found.append(
            run(lambda w: w.returns.mul(w.factors.iloc[:, 0], axis=0).sum(), close)[1].skill
        )
    assert np.mean([skill.market for skill in found]) > 0.1
    assert sum(skill.passed for skill in found) <= 1


def from_outside(window):
    return (NOISE + 2 * NEXT).loc[window.date] + window.returns.sum()


def weights_from_outside(window):
    ranks = NEXT.loc[window.date, window.returns.columns].rank()
    return ranks / ranks.sum()


@pytest.mark.parametrize(
    ("selector", "options", "doubt"),
    [
        (from_outside, {}, "its scores come from outside"),
        ("momentum", {"weights": weights_from_outside}, "its weights come from outside"),
        (NEXT, {}, "too good to be true"),
        (lambda w: w.data["f"], {"data": {"f": NEXT}}, "too good to be true"),
        (NEXT.gt(-0.05).astype(float), {}, "ties between scores"),
    ],
)
def test_a_pass_that_may_be_a_leak_or_a_tie_is_withheld(selector, options, doubt):
    result, own = run(selector, **options)
    assert (own.skill.p_value <= 0.05, own.verdict.beats_chance) == (True, False)
    assert doubt in result.verdict
    assert "withheld" in result.verdict


def test_believable_ready_scores_pass_with_their_doubt():
    result, own = run(NOISE + 1.2 * NEXT)
    assert own.verdict.beats_chance
    assert "cannot vouch" in result.verdict


def test_honest_plugins_raise_no_doubt():
    def noisy(window):
        return window.returns.sum().sort_index() + window.rng().normal(0, 0.1, len(STOCKS))

    for selector in (noisy, lambda window: window.close.iloc[-1] / window.close.max()):
        assert "outside" not in " ".join(run(selector)[1].skill.doubts)


def test_the_sentence_describes_the_account_that_was_judged():
    result, own = run("momentum", weights=lambda window: 0.0 * window.scores)
    assert "it returned 0.0% a year" in result.verdict
    assert (np.isnan(own.skill.p_value), "never held a stock" in result.verdict) == (True, True)
    assert "^GSPC without dividends" in result.verdict


@pytest.fixture(scope="module")
def market(shared):
    data = shared / "data"
    return sf.load_market(data / "sp500-2018.parquet", membership=data / "sp500-membership.csv")


class TestOnRealData:
    def judged(self, market, selector, start="2006-01-01"):
        result = sf.backtest(market, selector=selector, start=start, chance=1, jobs=1)
        return next(iter(result.strategies.values()))

    @pytest.mark.parametrize(
        ("name", "expected"),
        [("capm", (-0.019, -1.7, -0.039)), ("bayes-oracle", (-0.006, -0.8, -0.028))],
    )
    def test_the_rankings_report_is_near_the_prototypes(self, market, name, expected):
        report = self.judged(market, name).ranking
        assert report.horizons["rank_ic"][1] == pytest.approx(expected[0], abs=0.0025)
        assert report.horizons["t"][1] == pytest.approx(expected[1], abs=0.1)
        assert report.quintiles[5] - report.quintiles[1] == pytest.approx(expected[2], abs=0.008)

    def test_the_lowest_prices_are_survivors(self, market):
        own = self.judged(market, lambda window: -window.close.iloc[-1])
        assert (own.figures["cagr"] > 0.2, own.skill.is_withheld) == (True, True)
        assert "lacks failed companies" in own.verdict.sentence

    def test_whole_sample_sharpe_ratios_come_from_outside(self, market):
        returns = np.log(market.close).diff()
        ratios = returns.mean() / returns.std()
        own = self.judged(market, lambda window: ratios[window.returns.columns])
        assert (own.figures["cagr"], own.skill.is_withheld) == (
            pytest.approx(0.211, abs=0.001),
            True,
        )

    def test_scores_that_are_all_zero_are_ties(self, market):
        own = self.judged(market, lambda window: window.returns.iloc[:-21].sum(), "2015-01-01")
        assert not own.verdict.beats_chance
        assert f"decided {30 / 46:.0%} of its picks" in own.verdict.sentence


def test_ranks_of_a_table_too_large_for_one_block_equal_pandas():
    rng = np.random.default_rng(0)
    first, second = np.where(rng.random((2, 150, 1000)) < 0.1, np.nan, rng.random((2, 150, 1000)))
    expected = pd.DataFrame(first).corrwith(pd.DataFrame(second), axis=1, method="spearman")
    np.testing.assert_allclose(cross_sections.rank_correlations(first, second), expected)
