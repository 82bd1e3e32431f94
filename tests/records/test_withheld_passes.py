"""Records of values that pass the test without skill, and the advice that each is given."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sparsefolio as sf
from sparsefolio.numerics.inference import slope_t
from sparsefolio.studies.calibration.records import judge_each_kind

DAYS = pd.bdate_range("2004-12-31", "2019-12-31")
INDEX = pd.Series(np.random.default_rng(4).normal(0.0005, 0.01, len(DAYS)), DAYS).add(1).cumprod()
MARKET = INDEX.resample("ME").last().pct_change().dropna()
NOISE = pd.Series(np.random.default_rng(0).standard_normal(len(MARKET)), MARKET.index)
NOISE -= NOISE.mean()
ADJUSTED = {"SPY": INDEX.to_frame("adj_close")}


def judged(returns, prices=ADJUSTED, **options):
    (strategy,) = sf.judge(returns.rename("return"), prices, **options).strategies.values()
    return strategy.skill


def why_withheld(returns, prices=ADJUSTED, **options):
    skill = judged(returns, prices, **options)
    assert skill.p_value <= 0.05
    return " ".join(doubt for doubt in skill.doubts if doubt.is_grave)


SKILLED = MARKET + 0.004 + 0.012 * NOISE


def test_a_skilled_fund_passes_and_is_told_of_survivors_and_one_without_skill_gets_no_doubt():
    skill = judged(SKILLED)
    assert (skill.passed, "stocks' prices" in skill.doubts[0]) == (True, True)
    assert judged(MARKET + 0.012 * NOISE).doubts == []


def test_interest_is_no_skill_and_the_advice_settles_it():
    half_in_cash = 0.5 * MARKET + 0.5 * 0.04 / 12 + 0.003 * NOISE
    assert "--risk-free" in why_withheld(half_in_cash)
    assert judged(half_in_cash, risk_free=0.04).lead == pytest.approx(0, abs=0.002)
    assert judged(half_in_cash, risk_free=0).passed
    better_cash = 0.043 / 12 + 0.0003 * NOISE
    assert "more than the risk-free rate" in why_withheld(
        better_cash, kind="returns", risk_free=0.04
    )


def test_dividends_that_the_benchmark_may_lack_are_no_skill_and_the_advice_settles_it():
    with_dividends = MARKET + 0.02 / 12 + 0.004 * NOISE
    unknown = INDEX.to_frame("SPY")
    assert "in a column named adj_close" in why_withheld(with_dividends, unknown)
    assert judged(with_dividends, ADJUSTED).passed
    assert judged(with_dividends + 0.0015, unknown).lead > 0.035
    assert judged(SKILLED + 0.001, unknown).passed


@pytest.mark.parametrize(
    ("returns", "doubt"),
    [
        ((MARKET + 0.004 * NOISE).ewm(alpha=0.5).mean(), "smoothed"),
        (0.012 - 0.8 * np.maximum(-MARKET - 0.04, 0) + 0.012 * NOISE, "selling puts"),
        ((MARKET + 0.004 + 0.004 * NOISE).iloc[:120], "too steady"),
        (MARKET + 0.0045 + 0.002 * NOISE - 0.12 * (np.arange(180) % 60 == 7), "large losses"),
    ],
)
def test_a_hidden_risk_withholds_the_pass(returns, doubt):
    assert doubt in why_withheld(returns, risk_free=0)


def test_a_steady_lead_passes_once_the_record_is_long():
    assert judged(MARKET + 0.004 + 0.004 * NOISE).passed


def test_a_file_of_values_needs_its_deposits_and_a_series_is_told_what_would_explain_it(cli):
    ADJUSTED["SPY"].to_csv("SPY.csv", index_label="date")
    values = [50_000.0]
    for earned in (MARKET + 0.006 * NOISE).iloc[:60]:
        values.append(values[-1] * (1 + earned) + 200)
    values = pd.Series(values, [DAYS[0], *MARKET.index[:60]], name="Value").round(2)
    values.to_csv("account.csv", index_label="Date")

    def verdict(*more):
        ran = cli("judge", "account.csv", "--prices", "SPY.csv", "--no-report", *more)
        return " ".join(ran.out.split())

    assert re.search("withheld.*--deposits FILE, or say --deposits none", verdict())
    assert "That is evidence of skill" in verdict("--deposits", "none")
    Path("paid.csv").write_text("date,amount\n" + "".join(f"{d},200\n" for d in values.index[1:]))
    assert "No evidence of skill" in verdict("--deposits", "paid.csv")

    (strategy,) = sf.judge(values, ADJUSTED, log="none").strategies.values()
    monthly = re.search(r"about (\d+) a month", strategy.verdict.sentence)[1]
    assert (strategy.skill.passed, float(monthly)) == (True, pytest.approx(200, rel=0.3))


def test_the_t_of_one_regressor_equals_statsmodels():
    regressors = np.column_stack([MARKET, np.maximum(-MARKET - 0.02, 0), NOISE.shift().fillna(0)])
    expected = sm.OLS(SKILLED.to_numpy(), sm.add_constant(regressors)).fit().tvalues[1:]
    found = [slope_t(SKILLED.to_numpy(), regressors, column) for column in range(3)]
    np.testing.assert_allclose(found, expected)


def test_the_studys_records_seldom_pass_although_many_would_without_the_doubts():
    outcomes = [
        outcome
        for seed in range(15)
        for outcome in judge_each_kind(36, np.random.default_rng(seed))
        if not outcome.kind.has_skill and "not withheld" not in outcome.kind.name
    ]
    assert np.mean([outcome.passed for outcome in outcomes]) <= 0.05
    assert np.mean([outcome.passed_without_doubts for outcome in outcomes]) >= 0.15


@pytest.mark.parametrize(
    ("file", "doubt"), [("bill_fund.csv", "--risk-free"), ("no_deposit_column.csv", "--deposits")]
)
def test_the_shared_records_without_skill_get_no_pass(shared, file, doubt):
    record, prices = shared / "records" / file, shared / "data" / "SPY.csv"
    (strategy,) = sf.judge(record, prices, factors="SPY").strategies.values()
    assert (strategy.skill.is_withheld, doubt in strategy.verdict.sentence) == (True, True)
    if file == "bill_fund.csv":
        result = sf.judge(record, prices, factors="SPY", risk_free=shared / "data" / "IRX.csv")
        (strategy,) = result.strategies.values()
        assert (strategy.skill.passed, abs(strategy.skill.lead) < 0.002) == (False, True)
