"""What passes without skill in a single run, and what must pass although it looks suspect."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sparsefolio as sf
from tests.support import FREE, MARKET, random_bars

CLOSE = random_bars(stocks=30, months=38, alphas=np.linspace(-0.003, 0.003, 30))[0]
STOCKS = CLOSE.columns.drop(MARKET)


def run(selector, close=CLOSE, **options):
    options = {"size": 5, "chance": 0, "jobs": 1} | options
    result = sf.backtest(close, selector={"it": selector}, **options)
    return result, result.strategies["it"].skill


def kinds(skill):
    return {doubt.kind: doubt.is_grave for doubt in skill.doubts}


@pytest.mark.parametrize(
    "options", [{}, {"fund": "FUND"}, {"risk_free": 0.1, "cash_interest": True}]
)
def test_perfect_timing_of_identical_stocks_is_timing_and_no_lead(options):
    index = CLOSE[MARKET]
    close = pd.DataFrame(dict.fromkeys([*STOCKS[:6], MARKET], index))
    if "fund" in options:
        close["FUND"] = CLOSE["S029"]
    rises = index.groupby(index.index.to_period("M")).last().diff().shift(-1) > 0

    def timed(window):
        return window.returns.sum()[: 2 * rises[window.date.to_period("M")]]

    options = options | FREE | {"fractional": True}
    result, skill = run(timed, close, **options)
    own, universe = result.strategies["it"].equity["equity"], result.universe.equity
    ends = own.groupby(own.index.to_period("M")).tail(1).index
    gain = (own[ends].pct_change() - universe[ends].pct_change()).sum() * 252 / (len(own) - 1)
    assert (skill.lead, skill.timing) == pytest.approx((0, gain), abs=1e-9)
    assert f"fully long in stocks added {gain:+.1%}" in result.verdict
    if "fund" in options:
        swept = sf.sweep(close, selector=timed, grid={"size": [1, 2]}, jobs=1, **options)
        assert swept.table["lead"].tolist() == pytest.approx([0, 0], abs=1e-9)


def test_a_bounce_in_the_closes_is_doubted_and_lasting_skill_is_not():
    clean = random_bars(stocks=30, months=26, noise=0.005)[0]
    close = clean * np.random.default_rng(0).choice([0.98, 1.02], clean.shape)
    result, skill = run(lambda w: -w.returns.tail(5).sum(), close, open=close.shift().bfill())
    assert (skill.passed, "start 5 sessions later" in result.verdict) == (True, True)
    lasting = run("momentum")[1]
    assert (lasting.passed, lasting.doubts) == (True, [])


SIZES = np.arange(30) + np.random.default_rng(0).normal(0, 20, 30)
UNDATED = pd.DataFrame({"symbol": STOCKS, "size": SIZES, "sector": [*"AAAAB"] * 6})
QUARTERLY = pd.concat(
    UNDATED[["symbol", "size"]].assign(date=str(quarter))
    for quarter in pd.period_range("2019Q1", "2023Q1", freq="Q")
)


def by_size(window):
    return window.data["size"].dropna()


def by_sector(window):
    return window.returns.sum() + 0.1 * (window.data["sector"] == "A")


@pytest.mark.parametrize(
    ("selector", "options", "doubts"),
    [
        (by_size, {"data": UNDATED}, {"hindsight": True}),
        (by_size, {"data": QUARTERLY}, {"period-dates": True}),
        (by_size, {"data": QUARTERLY, "data_lag": 60}, {"data": False}),
        (by_sector, {"data": UNDATED}, {"data": False}),
        ("momentum", {"data": UNDATED}, {}),
    ],
)
def test_hindsight_withholds_a_pass_only_if_such_a_field_was_read(selector, options, doubts):
    skill = run(selector, **options)[1]
    assert doubts.items() <= kinds(skill).items()
    assert (skill.p_value <= 0.05, skill.passed) == (True, not any(doubts.values()))


def test_a_price_index_is_not_hedged_against_a_market_with_dividends():
    close = CLOSE.assign(SPY=CLOSE[MARKET], **{"^RUT": CLOSE.iloc[:, 20:30].mean(axis=1)})
    mixed, skill = run("momentum", close, factors="SPY,^RUT")
    assert skill == run("momentum", close, factors="SPY")[1]
    assert any("leaves out ^RUT" in warning for warning in mixed.warnings)
    assert run("momentum", close, factors=f"{MARKET},^RUT", exclude="SPY")[1].other_factors != 0


def in_whole_numbers(window):
    return np.floor(window.returns.sum().rank(pct=True) * 2.99)


def without_banks(window):
    return window.returns.sum().drop(STOCKS[::4])


def with_fixed_noise(window):
    scores = window.returns.sum()
    return scores + np.random.default_rng(0).normal(0, 0.06, len(scores))


def by_position(window):
    return window.returns.sum() + np.linspace(0, 0.3, 30)


def only_the_winners(window):
    return pd.Series(window.rng().random(8), STOCKS[-8:]) + window.returns.sum()[STOCKS[-8:]]


@pytest.mark.parametrize(
    ("selector", "doubts"),
    [
        (in_whole_numbers, {"ties": False}),
        (without_banks, {"leak": False}),
        (with_fixed_noise, {}),
        (by_position, {"leak": True}),
        (only_the_winners, {"leak": True}),
    ],
)
def test_honest_selectors_keep_their_pass_and_their_dishonest_twins_do_not(selector, doubts):
    skill = run(selector)[1]
    assert (skill.p_value <= 0.05, skill.passed) == (True, not any(doubts.values()))
    assert kinds(skill) == doubts


@pytest.mark.parametrize(
    ("selector", "close", "options", "reason"),
    [
        ("all", CLOSE, {}, "the whole universe"),
        ("momentum", CLOSE[["S000", MARKET]], {}, "the whole universe"),
        ("momentum", CLOSE, {"min_trade": 1e7}, "never held a stock"),
    ],
)
def test_without_picking_there_is_no_verdict(selector, close, options, reason):
    result, skill = run(selector, close, **options)
    assert np.isnan([skill.p_value, skill.detectable_lead]).all()
    swept = sf.sweep(close, selector=selector, grid={"size": [3, 4]}, jobs=1, **options)
    for verdict in (result.verdict, swept.verdict):
        assert ("No verdict is possible" in verdict, reason in verdict) == (True, True)
        assert "detect" not in verdict


def test_a_skilled_ranking_whose_portfolio_loses_says_so_and_what_to_expect():
    result, skill = run("momentum", slippage_bps=500)
    assert (skill.passed, skill.high < 0, "loses after costs" in result.verdict) == (True,) * 3
    error = (skill.high - skill.lead) / stats.t.ppf(0.975, skill.periods - 2)
    expected = (skill.lead + skill.costs) * 0.02**2 / (0.02**2 + error**2) - skill.costs
    assert skill.expected_lead == pytest.approx(expected)
    assert f"from here on is {expected:+.1%}" in result.verdict


def test_chance_portfolios_change_nothing_in_the_verdict():
    assert run("momentum")[0].verdict == run("momentum", chance=9)[0].verdict


def test_placebos_on_a_users_prices(cli):
    random_bars(stocks=30, months=26)[0].to_csv("prices.csv")
    study = ["study", "verdict", "--replications", 20, "--jobs", 1]
    assert cli(*study, "--prices", "prices.csv", "--out", "out").code == 0
    rates = pd.read_csv("out/verdict.csv", index_col=0)
    assert rates["passed"]["random, with a 200-day rule"] <= 0.15
    researchers = rates.loc["30 random ideas"]
    assert researchers["passed"] <= 0.2 < 0.4 < researchers["passed_without_log"]
    assert "no effect" in cli(*study, "--prices", "prices.csv", "--periods", 36).err
    assert "no effect" in cli(*study, "--factors", "SPY").err
