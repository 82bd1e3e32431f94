"""A subclass's `next` waits for the earliest feeds' indicators, and never sees the future."""

import backtrader as bt
import numpy as np
import pytest

import sparsefolio as sf
from tests.strategies.test_own_cerebro import cerebro_with
from tests.support import random_bars

MODES = [{}, {"runonce": False}, {"preload": False}]


def bars_with(symbol, missing):
    bars = random_bars(stocks=3, months=3)
    bars[0].loc[bars[0].index[missing], symbol] = np.nan
    return bars


class Reads(sf.MonthlyRebalance):
    params = (("selector", "all"), ("period", 10))

    def __init__(self):
        super().__init__()
        self.means = [bt.ind.SMA(feed.close * 1, period=self.p.period) for feed in self.datas]
        self.calls, self.seen = [], []

    def prenext(self):
        self.calls.append("prenext")

    def nextstart(self):
        self.calls.append("nextstart")

    def next(self):
        self.calls.append("next")
        feed = self.datas[0]
        invested = sum(self.getposition(feed).size * feed.close[0] for feed in self.datas)
        assert invested + self.broker.getcash() == pytest.approx(self.broker.getvalue())
        self.seen.append((feed.close[0], feed.close[-1], self.means[0][0], self.means[1][0]))


def run(bars, strategy=Reads, mode=None, **options):
    cerebro = cerebro_with(bars, stdstats=False, **mode or {})
    cerebro.addstrategy(strategy, **options)
    return cerebro.run()[0]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("listed", [30, 62])
def test_a_late_listing_holds_nothing_up_and_reads_as_nan(mode, listed):
    bars = bars_with("S000", slice(listed))
    strategy = run(bars, mode=mode)
    assert strategy.calls == ["prenext"] * 9 + ["nextstart"] + ["next"] * 56
    late, early = bars[0]["S000"], bars[0]["S001"]
    expected = [late, late.shift(), late.rolling(10).mean(), early.rolling(10).mean()]
    np.testing.assert_allclose(strategy.seen, np.transpose(expected)[10:])


def test_a_stock_that_is_delisted_during_the_warm_up_is_not_waited_for():
    strategy = run(bars_with("S002", slice(3, None)), delist_after=2)
    assert strategy.calls.index("nextstart") == 9


def test_a_resampled_feeds_indicator_is_waited_for():
    cerebro = cerebro_with(random_bars(stocks=2, months=2), stdstats=False)
    cerebro.resampledata(cerebro.datas[0], timeframe=bt.TimeFrame.Weeks)
    cerebro.addstrategy(Reads, period=3)
    # The third week ends on the 14th session, and Backtrader delivers it with the 15th.
    assert cerebro.run()[0].calls.index("nextstart") == 14


def test_the_rebalance_does_not_wait_and_an_endless_warm_up_is_named(caplog):
    strategy = run(random_bars(stocks=2, months=2), period=100)
    assert set(strategy.calls) == {"prenext"}
    assert strategy.journal.trades
    assert "The warm-up never ended" in caplog.text


class Impatient(sf.MonthlyRebalance):
    def next(self):
        if len(self) == 5:
            assert self.buy(size=1) is self.sell(size=1) is None
            assert self.order_target_percent(target=0.1) is None


def test_no_order_is_placed_before_a_stock_has_listed(caplog):
    strategy = run(bars_with("S000", slice(60)), Impatient, selector="all")
    assert "S000" not in {trade.symbol for trade in strategy.journal.trades}
    assert caplog.text.count("No order is placed in S000") == 1
