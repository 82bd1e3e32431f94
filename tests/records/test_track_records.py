"""`judge` and `SkillAnalyzer`, on records whose truth is known."""

import sys

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import MARKET, market_of, random_bars, write_bars

BARS = random_bars(0, 20, 50)
CLOSE, PLAIN = BARS[0], market_of(BARS)
MONTHS = CLOSE.resample("ME").last().pct_change().iloc[2:-1]
FUND = MONTHS.iloc[:, :8].mean(axis=1).rename("fund")


def only(result):
    (own,) = result.strategies.values()
    return own


@pytest.mark.parametrize(
    "options", [{}, {"start": "2020-06-17", "rebalance": "quarterly", "lookback": 3}]
)
def test_a_backtests_equity_gets_its_lead_back(options):
    ours = only(sf.backtest(PLAIN, selector="momentum", size=5, chance=0, **options))
    judged = sf.judge(ours.equity["equity"], PLAIN, **options)
    theirs = only(judged)
    for key in ("lead", "low", "high", "portfolio_t"):
        assert getattr(theirs.skill, key) == pytest.approx(getattr(ours.skill, key))
    assert theirs.figures["sharpe"] == pytest.approx(ours.figures["sharpe"])
    assert "daily account values" in judged.record["judged"]
    assert theirs.skill.doubts == []


def grid_of(returns):
    table = (100 * returns).groupby([returns.index.year, returns.index.month]).first().unstack()
    table.columns = [f"{pd.Timestamp(2000, month, 1):%b}" for month in table.columns]
    return table.assign(YTD=table.sum(axis=1))


GROWTH = pd.concat([pd.Series(1.0, [pd.Timestamp("2020-01-31")]), (1 + FUND).cumprod()])
FLOWS = pd.Series(0.0, GROWTH.index).mask(GROWTH.index.month == 6, 400.0)
WITH_FLOWS = GROWTH * (1000 + (FLOWS / GROWTH).cumsum())
FORMS = {
    "fractions": FUND,
    "percent": 100 * FUND,
    "periods": FUND.to_period("M"),
    "first days": FUND.set_axis(FUND.index - pd.offsets.MonthBegin()),
    "named months": FUND.set_axis(FUND.index.strftime("%b-%y").rename("Month")),
    "numbered months": FUND.set_axis(FUND.index.strftime("%m/%Y").rename("Month")),
    "newest first": FUND.iloc[::-1],
    "values": 250 * GROWTH,
    "growth of 1": GROWTH,
    "grid": grid_of(FUND),
    "deposits": pd.DataFrame({"NAV": WITH_FLOWS, "Deposits": FLOWS}),
    "beside others": pd.DataFrame({"Return": FUND, "S&P 500": MONTHS[MARKET]}),
}


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_record_gives_the_same_figures(form, as_file, tmp_path):
    record = FORMS[form]
    if as_file:
        FORMS[form].to_csv(record := tmp_path / "fund.csv")
    result = sf.judge(record, CLOSE[[MARKET]].rename(columns={MARKET: "SPY"}))
    own = only(result)
    assert own.figures["cagr"] == pytest.approx((1 + FUND).prod() ** (12 / len(FUND)) - 1)
    assert own.figures["volatility"] == pytest.approx(FUND.std() * 12**0.5)
    alpha = np.polyfit(MONTHS[MARKET], FUND, 1)[1]
    # These prices have 261 sessions a year, of which the lead counts 252.
    assert own.skill.lead == pytest.approx(alpha * 12 * 252 / 261, rel=0.005)
    assert "lead over SPY" in result.verdict
    assert [*result.summary.index][1:] == ["SPY"]


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (1 + FUND, {}, "It is unclear"),
        (FUND.abs() / 10, {}, "It is unclear"),
        (GROWTH - 1, {}, "running total"),
        (FUND.drop(FUND.index[9]), {}, "no returns between 2020-10-31 and 2020-12-31"),
        (100 * FUND, {"kind": "returns"}, "--kind percent-returns"),
        (pd.DataFrame({"my fund": GROWTH, "your fund": GROWTH}), {}, "--columns 'value=my fund'"),
        (MONTHS.iloc[:, :3], {}, "weights or returns"),
        (FUND.shift(120, "ME"), {}, "Give prices that cover the record"),
        (FUND, {"size": 5}, "size has no effect on judge"),
        (FUND, {"impact_bps": 5}, "--impact-bps has no effect on values or returns"),
        (pd.DataFrame({"S000": 0.9, "S001": 0.3}, FUND.index), {}, "cannot borrow"),
        (pd.DataFrame({"S000": 0.5, "GONE": 0.3}, FUND.index), {}, "without prices: GONE"),
    ],
)
def test_what_is_unclear_or_cannot_work_is_refused(record, options, message):
    with pytest.raises(sf.SparsefolioError, match=message):
        sf.judge(record, PLAIN, **options)


def test_planted_alpha_passes_and_placebos_seldom_do():
    rng, universe = np.random.default_rng(0), MONTHS.drop(columns=MARKET).mean(axis=1)

    def judged(alpha):
        return sf.judge(0.8 * universe + alpha / 12 + rng.normal(0, 0.025, len(FUND)), PLAIN)

    assert only(judged(0.11)).skill.passed
    assert sum(only(judged(0)).skill.passed for _ in range(20)) <= 2


def test_a_pass_is_withheld_against_a_price_index_and_for_shifted_dates():
    noise = np.random.default_rng(0).normal(0.02, 0.003, len(FUND))
    skill = only(sf.judge(MONTHS[MARKET].rename("a") + noise, CLOSE[[MARKET]])).skill
    assert skill.is_withheld
    assert "lacks dividends" in skill.doubts[0]
    skill = only(sf.judge((FUND + noise).shift().dropna(), PLAIN)).skill
    assert "its dates are off" in skill.doubts[0]


def test_months_in_cash_are_timing_and_no_lead():
    universe = sf.backtest(PLAIN, selector="random", size=5, chance=0).universe.equity
    returns = universe.pct_change().dropna()
    is_rising = returns.groupby(returns.index.to_period("M")).transform("sum") > -0.02
    skill = only(sf.judge(returns * is_rising, PLAIN)).skill
    assert skill.timing > 0.05
    assert skill.lead == pytest.approx(0, abs=1e-3)


def test_weights_are_traded_as_given_whoever_is_a_member():
    members = pd.DataFrame(
        {"ticker": CLOSE.columns[2:-1], "start_date": "2019-01-01", "end_date": ""}
    )
    days = pd.to_datetime(["2019-12-31", "2020-02-15", "2020-09-09"])
    weights = pd.DataFrame(
        {"S000": [0.5, 0.2, np.nan], "s001": [0.3, -0.4, 0.1], MARKET: 0.2}, days
    )
    free = {"commission_bps": 0, "slippage_bps": 0, "borrow_bps": 0, "fractional": True}
    own = only(sf.judge(weights, market_of(BARS, membership=members), **free))
    value, shares, opens = 1e6, 0, BARS[1][["S000", "S001", MARKET]]
    for day, row in zip(
        ["2020-01-01", "2020-02-17", "2020-09-10"], weights.fillna(0).to_numpy(), strict=True
    ):
        value += (shares * opens.loc[day]).sum()
        shares = row * value / opens.loc[day]
        value -= (shares * opens.loc[day]).sum()
    assert own.figures["final_equity"] == pytest.approx(
        value + shares @ CLOSE.iloc[-1][opens.columns]
    )
    assert own.skill.periods == len(set(CLOSE.index[1:].to_period("M")))
    long = (
        (100 * weights)
        .rename_axis("date")
        .melt(ignore_index=False, var_name="symbol", value_name="weight")
    )
    again = sf.judge(long.reset_index(), PLAIN, kind="percent-weights", **free)
    assert only(again).figures["final_equity"] == pytest.approx(own.figures["final_equity"])


def test_a_backtests_own_weights_give_the_backtest_back():
    ours = only(sf.backtest(PLAIN, selector="momentum", size=4, short=2, chance=0))
    weights = ours.holdings.pivot_table("target_weight", "date", "symbol")
    decided = PLAIN.sessions[PLAIN.sessions.get_indexer(weights.index) - 1]
    theirs = only(sf.judge(weights.set_axis(decided), PLAIN))
    np.testing.assert_allclose(theirs.equity["equity"], ours.equity["equity"])
    assert theirs.skill.lead == pytest.approx(ours.skill.lead)


def test_the_command_writes_a_folder_counts_the_try_and_obeys_the_seal(cli):
    write_bars(BARS, "prices.csv")
    FUND.to_csv("fund.csv")
    assert cli("log", "seal", "2023-01-01", "--log", "research.sqlite").code == 0
    ran = cli("judge", "fund.csv", "--prices", "prices.csv", "--out", "judged", "--no-report")
    assert "2020-02-03 to 2022-12-30, taken as monthly returns, as fractions" in ran.out
    assert sf.load("judged").strategies["fund"].search.tries == 1
    assert sf.load("judged").summary.loc["fund", "p_value"] > 0.05
    assert "about a track record" in cli("backtest", "judged/run.toml").err


class Fixed(bt.Strategy):
    """After a warm-up it holds its first feed long and its second short, and gets a deposit."""

    params = (("short", 0.0), ("deposit", 0))

    def next(self):
        if len(self) == 300:
            self.broker.add_cash(self.p.deposit)
        if len(self) > 60 and len(self) % 20 == 1:
            self.order_target_percent(self.datas[1], -self.p.short)
            self.order_target_percent(self.datas[0], 0.5)


def cerebro_of(close, gap=0.0, **options):
    """`gap` is the share of each bar's move that is over by its open."""
    cerebro = bt.Cerebro(stdstats=False, maxcpus=1)
    for symbol, own in close.items():
        bars = pd.DataFrame({"open": own - (1 - gap) * own.diff().fillna(0), "close": own})
        cerebro.adddata(bt.feeds.PandasData(dataname=bars), name=symbol)
    cerebro.broker.setcash(1e7)
    cerebro.addanalyzer(sf.SkillAnalyzer, _name="skill", **options)
    return cerebro


PLANTED = random_bars(1, 4, 26, np.array([0.001, -0.001, 0, 0]), noise=0.002)[0]


def analyzed(close=PLANTED, **params):
    cerebro = cerebro_of(close)
    cerebro.addstrategy(Fixed, **params)
    return cerebro.run()[0].analyzers.skill


def test_the_analyzer_allows_for_the_warm_up_cash_shorts_and_deposits():
    long, both, topped_up = analyzed(), analyzed(short=0.5), analyzed(short=0.5, deposit=3e7)
    assert long.result.settings.start == PLANTED.index[61].date()
    assert long.get_analysis()["lead"] == pytest.approx(0.126, abs=0.025)
    assert both.get_analysis()["lead"] == pytest.approx(0.252, abs=0.04)
    assert topped_up.get_analysis()["lead"] == pytest.approx(both.get_analysis()["lead"], abs=0.01)
    assert "evidence of skill in this data" in both.get_analysis()["sentence"]
    contributions = only(topped_up.result).contributions
    assert contributions.query("symbol == '(cash)'")["contribution"].abs().max() < 1e-9


def test_the_analyzer_needs_no_index_and_never_stops_a_run():
    assert analyzed(PLANTED.drop(columns=MARKET)).get_analysis()["passed"]
    idle = analyzed(PLANTED.iloc[:50])
    assert idle.result is None
    assert "made no trade" in idle.get_analysis()["sentence"]
    with pytest.raises(sf.SparsefolioError, match="no parameter 'benchmrk'"):
        cerebro_of(PLANTED, benchmrk="SPY").run()


def twice_a_day(close):
    """Each close becomes a morning's or an afternoon's bar, on half as many days."""
    days = close.index[: len(close) // 2].repeat(2)
    hours = pd.to_timedelta(np.tile([12, 16], len(days) // 2), "h")
    return close.iloc[: len(days)].set_axis(days + hours)


class FollowsTheLastBar(bt.Strategy):
    """Holds all stocks after a rising bar, and cash after a falling one: timing and no picking."""

    params = (("kind", bt.Order.Market),)

    def next(self):
        stocks = [feed for feed in self.datas if feed._name != MARKET]
        if len(self) > 1:
            is_rising = sum(feed.close[0] / feed.close[-1] - 1 for feed in stocks) > 0
            for feed in stocks:
                share = 0.9 * is_rising / len(stocks)
                self.order_target_percent(feed, share, exectype=self.p.kind)


@pytest.mark.parametrize(
    ("is_intraday", "on_close", "kind"),
    [
        (True, False, bt.Order.Market),
        (True, True, bt.Order.Market),
        (False, False, bt.Order.Market),
        (False, True, bt.Order.Market),
        (False, False, bt.Order.Close),
    ],
)
def test_trading_all_feeds_alike_is_no_lead_whenever_the_orders_fill(is_intraday, on_close, kind):
    cerebro = cerebro_of(twice_a_day(PLANTED) if is_intraday else PLANTED.iloc[:300], gap=0.5)
    cerebro.broker.set_coc(on_close)
    cerebro.addstrategy(FollowsTheLastBar, kind=kind)
    skill = cerebro.run()[0].analyzers.skill.get_analysis()
    # Not quite zero, since the universe is rebalanced monthly and the strategy at every bar.
    assert (skill["low"], skill["high"]) == pytest.approx((0, 0), abs=0.005)


def test_timing_within_a_month_is_no_stocks_part_of_the_lead():
    cerebro = cerebro_of(PLANTED)
    cerebro.addstrategy(FollowsTheLastBar)
    parts = only(cerebro.run()[0].analyzers.skill.result).lead_parts.set_index("part")["lead"]
    # A quarter of 90% is in the stock on half of the days, and it leads by 0.1% a day.
    expected = 0.9 / 4 / 2 * 0.252 * np.array([1, -1, 0, 0])
    np.testing.assert_allclose(parts[["S000", "S001", "S002", "S003"]], expected, atol=0.008)
    assert parts["(costs and the rest)"] == pytest.approx(0, abs=0.001)


def test_buying_dips_with_limit_orders_is_no_lead():
    class BuysDips(bt.Strategy):
        def next(self):
            for order in self.broker.get_orders_open():
                self.cancel(order)
            for feed in self.datas[:2]:
                if self.getposition(feed):
                    self.close(feed)
                else:
                    limit = 0.995 * feed.close[0]
                    self.buy(feed, 4e6 // limit, limit, exectype=bt.Order.Limit)

    # Each day is a walk of 200 steps, which all feeds share, so nothing can be picked.
    steps = np.random.default_rng(0).normal(0, 0.01 / 200**0.5, (len(PLANTED), 200))
    walk = 100 * np.exp(steps.cumsum()).reshape(steps.shape)
    bars = {"open": walk[:, 0], "high": walk.max(1), "low": walk.min(1), "close": walk[:, -1]}
    cerebro = cerebro_of(PLANTED[[]])
    for symbol in ("A", "B"):
        cerebro.adddata(bt.feeds.PandasData(dataname=pd.DataFrame(bars, PLANTED.index)), symbol)
    cerebro.addstrategy(BuysDips)
    skill = cerebro.run()[0].analyzers.skill.get_analysis()
    assert skill["low"] < 0 < skill["high"]


def test_the_analyzer_says_what_to_do_with_weekly_bars():
    weekly = analyzed(PLANTED.resample("W-FRI").last())
    assert "bars are longer than a day" in weekly.get_analysis()["sentence"]


def test_the_analyzer_works_under_optstrategy_and_counts_each_run(tmp_path):
    cerebro = cerebro_of(PLANTED.iloc[:300], log=tmp_path / "tries.sqlite")
    cerebro.optstrategy(Fixed, short=[0.0, 0.3])
    # From Python 3.14 on, Backtrader cannot send a Cerebro to another process.
    runs = cerebro.run(maxcpus=2 if sys.version_info < (3, 14) else 1)
    assert {run[0].analyzers.skill.get_analysis()["search"]["tries"] for run in runs} == {1, 2}
    assert all(run[0].analyzers.skill.result.verdict for run in runs)
