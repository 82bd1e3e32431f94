"""SkillAnalyzer only observes, and dates each bar as its exchange does."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import random_bars


def frames(seed, months=2):
    close, opens, _ = random_bars(seed, stocks=3, months=months)
    high, low = np.maximum(opens, close), np.minimum(opens, close)
    tables = {"open": opens, "high": high, "low": low, "close": close}
    return {s: pd.DataFrame({name: table[s] for name, table in tables.items()}) for s in close}


class Restless(bt.Strategy):
    """Sizes its random orders by the account's value, so that any change there shows."""

    params = (("seed", 0),)

    def start(self):
        self.rng = np.random.default_rng(self.p.seed)
        self.seen = []

    def prenext(self):
        self.next()

    def next(self):
        feed = self.datas[self.rng.integers(2)]
        exectype = [bt.Order.Market, bt.Order.Limit, bt.Order.Stop][self.rng.integers(3)]
        self.order_target_percent(feed, self.rng.uniform(-0.2, 0.4), exectype=exectype)
        enrolled = [feed._name for feed in self.broker.positions]
        self.seen.append((self.broker.getvalue(), self.broker.getcash(), enrolled))


SPOILERS = [
    lambda frame: frame.mask(frame["close"] > frame["close"].median()),
    lambda frame: frame.iloc[:0],
    lambda frame: frame.iloc[15:],
    lambda frame: frame.iloc[:15],
    lambda frame: frame.iloc[15:].reindex(frame.index).iloc[5:],
    lambda frame: frame.set_axis(frame.index - pd.Timedelta(hours=9)).iloc[1:],
]


def run(seed, analyzed):
    rng = np.random.default_rng(seed)
    switches = ("runonce", "preload", "quicknotify", "cheat_on_open")
    cerebro = bt.Cerebro(stdstats=False, **{name: bool(rng.integers(2)) for name in switches})
    bars = frames(seed)
    bars["S002"] = SPOILERS[seed % len(SPOILERS)](bars["S002"])
    for symbol, frame in bars.items():
        cerebro.adddata(bt.feeds.PandasData(dataname=frame), name=symbol)
    cerebro.broker.setcash(1e5)
    cerebro.broker.setcommission(0.001)
    cerebro.addstrategy(Restless, seed=seed)
    if analyzed:
        cerebro.addanalyzer(sf.SkillAnalyzer)
    return cerebro.run()[0]


@pytest.mark.parametrize("seed", range(12))
def test_the_analyzer_never_changes_a_run(seed):
    alone, analyzed = run(seed, analyzed=False), run(seed, analyzed=True)
    assert len({value for value, _, _ in alone.seen}) > 10
    assert analyzed.seen == alone.seen
    assert analyzed.analyzers[0].result is not None


class BuysOnce(bt.Strategy):
    def next(self):
        if len(self) == 4:
            self.buy(size=10)


def analyzer_with(make_feed):
    cerebro = bt.Cerebro(stdstats=False)
    for symbol, frame in frames(0).items():
        cerebro.adddata(make_feed(frame), name=symbol)
    cerebro.addstrategy(BuysOnce)
    cerebro.addanalyzer(sf.SkillAnalyzer)
    return cerebro.run()[0].analyzers[0]


@pytest.mark.parametrize(
    "make_feed",
    [
        lambda frame: bt.feeds.PandasData(dataname=frame.tz_localize("Asia/Tokyo")),
        lambda frame: bt.feeds.PandasData(dataname=frame, tzinput="Asia/Tokyo"),
        lambda frame: bt.feeds.PandasData(dataname=frame, tz="US/Eastern"),
    ],
)
def test_a_bar_counts_for_its_day_at_the_exchange(make_feed):
    (strategy,) = analyzer_with(make_feed).result.strategies.values()
    days = frames(0)["S000"].index
    assert strategy.trades["date"].tolist() == [days[4]]
    assert strategy.equity.index.tolist() == days[3:].tolist()


def test_stamps_that_may_be_a_day_early_are_doubted(caplog):
    def in_utc(frame):
        return bt.feeds.PandasData(dataname=frame.set_axis(frame.index - pd.Timedelta(hours=9)))

    analyzer_with(in_utc)
    assert "Give the feed its time zone" in caplog.text
