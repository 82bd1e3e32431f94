"""Backtrader's indicators pick the stocks, as pandas would from the same closes."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.strategies.live import Exchange, LateBroker, LiveFeed
from tests.strategies.test_own_cerebro import cerebro_with
from tests.support import FREE, MARKET, awkward_bars, random_bars

BARS = [table.loc[:"2020-05-08"] for table in awkward_bars(stocks=6, months=6)]


class Oversold(sf.MonthlyRebalance):
    def __init__(self):
        super().__init__()
        self.rsi = {feed: bt.ind.RSI(feed, safediv=True) for feed in self.datas}

    def score_feed(self, feed):
        return -self.rsi[feed][0]


def oversold(close):
    """Less Wilder's RSI, whose averages start from the plain mean of the first 14 changes."""

    def smoothed(moves):
        seeded = moves.iloc[13:].copy()
        seeded.iloc[0] = moves.iloc[:14].mean()
        return seeded.ewm(alpha=1 / 14, adjust=False).mean()

    def rsi(prices):
        change = prices.dropna().diff().dropna()
        return 100 * smoothed(change.clip(lower=0)) / smoothed(change.abs())

    return -close.drop(columns=MARKET).apply(rsi)


def run(strategy, bars=BARS, mode=None, analyzed=False, **options):
    cerebro = cerebro_with(bars, stdstats=False, **mode or {})
    cerebro.addstrategy(strategy, **{"size": 2} | options)
    if analyzed:
        cerebro.addanalyzer(sf.SkillAnalyzer)
    return cerebro.run()[0]


def assert_decisions(strategy, expected, days):
    decisions = list(strategy.journal.decisions.values())
    assert [f"{decision.date:%m-%d}" for decision in decisions] == days.split()
    for decision in decisions:
        scores = expected.loc[decision.date, decision.eligible].dropna()
        assert decision.ranking.to_dict() == pytest.approx(scores.to_dict())
        assert list(decision.scores.index) == list(scores.nlargest(2).index)


@pytest.mark.parametrize(
    ("mode", "delay"), [({}, 0), ({"runonce": False}, 0), ({"preload": False}, 2)]
)
def test_the_picks_are_those_of_pandas(mode, delay):
    strategy = run(Oversold, mode=mode, delay=delay)
    assert strategy.cerebro._dorunonce == (not mode)
    assert_decisions(strategy, oversold(BARS[0]), "01-31 02-28 03-31 04-30")


@pytest.mark.parametrize("broker", [None, LateBroker])
def test_so_are_those_on_live_feeds_that_start_in_the_middle_of_a_month(broker):
    bars = random_bars(stocks=4, months=4)
    exchange, cerebro = Exchange(bars, "2020-02-19"), bt.Cerebro(stdstats=False)
    cerebro.addstore(exchange)
    for number, symbol in enumerate(bars[0]):
        cerebro.adddata(LiveFeed(exchange, symbol, number % 4), name=symbol)
    if broker:
        cerebro.setbroker(broker(exchange))
    cerebro.addstrategy(Oversold, size=2)
    days = "01-31 02-28 03-31 04-30" if broker else "01-31 02-28 03-31"
    assert_decisions(cerebro.run()[0], oversold(bars[0]), days)


def test_an_indicator_on_two_live_feeds_is_warned_of(caplog):
    cerebro = cerebro_with(random_bars(stocks=2, months=1), stdstats=False)
    cerebro.datas[0].islive = lambda: True
    cerebro.addstrategy(RelativeStrength)
    cerebro.run()
    assert "An indicator reads two feeds" in caplog.text


class Momentum(sf.MonthlyRebalance):
    def score_feed(self, feed):
        assert self.datetime.date() == feed.datetime.date()
        return feed.close[0] / feed.close[-30]


def test_a_bar_before_a_stocks_first_is_nan_and_not_its_last():
    expected = BARS[0].apply(lambda prices: prices.dropna() / prices.dropna().shift(30))
    strategy = run(Momentum)
    assert_decisions(strategy, expected, "01-31 02-28 03-31 04-30")
    march = list(strategy.journal.decisions.values())[2]
    assert "S000" in march.eligible.difference(march.ranking.index)


class RelativeStrength(sf.MonthlyRebalance):
    def __init__(self):
        super().__init__()
        market = self.getdatabyname(MARKET)
        self.ratio = {feed: bt.ind.SMA(feed.close / market.close, period=25) for feed in self.datas}

    def score_feed(self, feed):
        return self.ratio[feed][0]


def test_two_feeds_are_paired_by_date_and_the_first_decision_waits_for_the_warm_up():
    bars = random_bars(stocks=3, months=4)
    bars[0].loc[:"2020-02-10", "S000"] = np.nan
    expected = bars[0].div(bars[0][MARKET], axis="index").rolling(25).mean()
    assert_decisions(run(RelativeStrength, bars), expected, "02-28 03-31")


@pytest.mark.parametrize("seed", range(3))
def test_later_prices_change_no_decision(seed):
    rng = np.random.default_rng(seed)
    strategy, cut = [Oversold, Momentum, RelativeStrength][seed], pd.Timestamp("2020-03-31")
    changed = [table.copy() for table in BARS]
    noise = rng.uniform(0.7, 1.3, changed[0].loc["2020-04-01":].shape)
    for table in changed[:2]:
        table.loc["2020-04-01":] *= noise

    def rankings(bars):
        decisions = run(strategy, bars, delay=seed).journal.decisions.values()
        return {decision.date: decision.ranking.to_dict() for decision in decisions}

    before, after = rankings(BARS), rankings(changed)
    assert [before[day] == after[day] for day in before] == [day <= cut for day in before]


def by_rank(window):
    ranks = window.returns.std().rank()
    return ranks / ranks.sum()


def test_buffers_shorts_weights_and_the_verdict_are_those_of_a_selector():
    bars = random_bars(stocks=10, months=14)
    options = {"size": 2, "keep": 3, "short": 2, "weights": by_rank}
    options |= {"start": "2020-02-10"}
    scores = oversold(bars[0])
    (expected,) = sf.backtest(
        bars[0],
        open=bars[1],
        selector=lambda window: scores.loc[window.date],
        **options | FREE | {"cash": 1e6, "chance": 0, "jobs": 1},
    ).strategies.values()
    strategy = run(Oversold, bars, analyzed=True, **options)
    trades = pd.DataFrame(strategy.journal.trades).astype({"date": "datetime64[ns]"})
    pd.testing.assert_frame_equal(trades, expected.trades, atol=1e-6)
    analysis = strategy.analyzers[0].get_analysis()
    for figure in ("lead", "p_value", "ranking_t"):
        assert analysis[figure] == pytest.approx(getattr(expected.skill, figure))
    assert "we could not check its indicators for look-ahead" in analysis["doubts"]


def scoring(function):
    return type("Scoring", (sf.MonthlyRebalance,), {"score_feed": lambda _, feed: function(feed)})


@pytest.mark.parametrize("left_out", [None, float("nan"), False])
def test_none_nan_and_false_leave_a_stock_out(left_out):
    strategy = scoring(lambda feed: feed._name == "S001" or left_out)
    trades = run(strategy, random_bars(stocks=3, months=2)).journal.trades
    assert {trade.symbol for trade in trades} == {"S001"}


@pytest.mark.parametrize(
    ("strategy", "options", "fault"),
    [
        (scoring(lambda feed: feed.close[1]), {}, r"(?s)2020-01-31.*about S000.*ends at \[0\]"),
        (scoring(lambda feed: feed.close), {}, "Return a number"),
        (Oversold, {"mode": {"exactbars": -1}}, "Leave exactbars out"),
    ],
)
def test_mistakes_are_refused_by_name(strategy, options, fault):
    with pytest.raises(sf.SparsefolioError, match=fault):
        run(strategy, random_bars(stocks=2, months=2), **options)


def test_empty_rows_that_spoil_an_indicator_are_named(caplog):
    bars = random_bars(stocks=3, months=3)
    bars[0].loc[:"2020-01-06", "S001"] = np.nan
    cerebro = cerebro_with(bars, reshape=lambda frame: frame, stdstats=False)
    cerebro.addstrategy(Oversold, size=1)
    cerebro.run()
    assert "score_feed gave NaN for S001" in caplog.text


@pytest.mark.parametrize("delay", [0, 3])
def test_a_resampled_week_counts_once_the_next_has_begun(delay):
    class LastWeek(sf.MonthlyRebalance):
        def score_feed(self, feed):
            return self.getdatabyname(f"weekly {feed._name}").close[0]

    bars = random_bars(stocks=3, months=3)
    cerebro = cerebro_with(bars, stdstats=False)
    for feed in list(cerebro.datas):
        cerebro.resampledata(feed, name=f"weekly {feed._name}", timeframe=bt.TimeFrame.Weeks)
    cerebro.addstrategy(LastWeek, size=2, delay=delay)
    # Both months end on a Friday, so the last finished week ended five sessions earlier.
    assert_decisions(cerebro.run()[0], bars[0].shift(5), "01-31 02-28")


def test_a_selector_beside_score_feed_still_picks_and_a_warning_says_so(caplog):
    bars, options = random_bars(stocks=4, months=2), {"selector": "capm"}
    trades = run(Oversold, bars, **options).journal.trades
    assert "score_feed has no effect" in caplog.text
    assert trades == run(sf.MonthlyRebalance, bars, **options).journal.trades != []
