"""Everything that can be added to a Cerebro works, or is refused or warned of by name."""

import datetime as dt
import io
import pickle
import sys

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.strategies.test_own_cerebro import cerebro_with
from tests.strategies.test_score_feed import Oversold
from tests.support import FREE, market_of, random_bars, trade

OPTIONS = {"selector": "momentum", "size": 2}
BARS = [table.loc[:"2020-03-06"].copy() for table in random_bars(stocks=3, months=3)]
for table in BARS:
    table.loc[:"2020-01-20", "S002"] = np.nan


def run(add=None, strategy=sf.MonthlyRebalance, **mode):
    cerebro = cerebro_with(BARS, **{"stdstats": False} | mode)
    cerebro.addstrategy(strategy, **OPTIONS)
    if add:
        add(cerebro)
    return cerebro.run()[0]


@pytest.fixture(scope="module")
def backtest():
    return trade(market_of(BARS), **OPTIONS, **FREE, cash=1e6)


def assert_trades(strategy, backtest):
    trades = pd.DataFrame(strategy.journal.trades).astype({"date": "datetime64[ns]"})
    pd.testing.assert_frame_equal(trades, backtest.trades, atol=1e-6)
    assert strategy.broker.getvalue() == pytest.approx(backtest.equity["equity"].iloc[-1])


@pytest.mark.parametrize(
    "mode",
    [
        {"runonce": False},
        {"preload": False},
        {"live": True},
        {"exactbars": -1},
        {"quicknotify": True, "tradehistory": True, "objcache": True, "lookahead": 1},
        {"cheat_on_open": True, "broker_coo": False},
    ],
    ids=str,
)
def test_cerebros_switches_change_no_trade(backtest, mode):
    assert_trades(run(**mode), backtest)


@pytest.mark.parametrize("missing", [slice(0), slice(10), slice(30, 32)])
def test_exactbars_works_only_if_every_feed_has_every_bar(missing):
    bars = random_bars(stocks=3, months=3)
    bars[0].iloc[missing, 0] = np.nan
    cerebro = cerebro_with(bars, stdstats=False, exactbars=1)
    cerebro.addstrategy(sf.MonthlyRebalance, **OPTIONS)
    if missing.stop:
        with pytest.raises(sf.SparsefolioError, match=r"S000 lacks a bar.*Leave exactbars out"):
            cerebro.run()
    else:
        assert_trades(cerebro.run()[0], trade(market_of(bars), **OPTIONS, **FREE, cash=1e6))


def test_harmless_additions_change_no_trade(backtest):
    def add(cerebro):
        cerebro.addindicator(bt.ind.SMA, period=40)
        cerebro.addtz("Asia/Tokyo")
        cerebro.addcalendar(bt.TradingCalendar())
        cerebro.addstorecb(print)
        cerebro.adddatacb(print)
        cerebro.broker.set_fundmode(True)
        cerebro.datas[0].addfilter(bt.filters.SessionFilter)

    assert_trades(run(add), backtest)


@pytest.mark.parametrize("join", ["chaindata", "rolloverdata"])
def test_a_feed_may_be_joined_from_parts(backtest, join):
    cerebro = cerebro_with([table.drop(columns="S000") for table in BARS], stdstats=False)
    frame = pd.DataFrame({"open": BARS[1]["S000"], "close": BARS[0]["S000"]})
    parts = [bt.feeds.PandasData(dataname=part) for part in (frame.iloc[:30], frame)]
    getattr(cerebro, join)(*parts, name="S000")
    cerebro.addstrategy(sf.MonthlyRebalance, **OPTIONS)
    assert_trades(cerebro.run()[0], backtest)


def test_analyzers_observers_and_writers_see_every_bar(backtest):
    written = io.StringIO()

    def add(cerebro):
        cerebro.addindicator(bt.ind.SMA, period=40)
        cerebro.addanalyzer(bt.analyzers.PyFolio)
        cerebro.addanalyzer(sf.SkillAnalyzer)
        cerebro.addobserver(bt.observers.DrawDown)
        cerebro.addwriter(bt.WriterFile, csv=True, out=written)

    strategy = run(add, stdstats=True)
    assert_trades(strategy, backtest)
    equity = backtest.equity["equity"]
    returns, positions, _, _ = strategy.analyzers[0].get_pf_items()
    assert (1 + returns).prod() == pytest.approx(equity.iloc[-1] / 1e6)
    assert not positions.isna().any(axis=None)
    values = strategy.observers.broker.value.get(size=len(BARS[0]))
    np.testing.assert_allclose(values[-len(equity) :], equity)
    assert written.getvalue().count(",MonthlyRebalance,") == 1 + len(BARS[0])


class Timed(sf.MonthlyRebalance):
    def start(self):
        self.add_timer(when=bt.timer.SESSION_START, monthdays=[15])
        self.rang = []

    def notify_timer(self, timer, when):
        self.rang.append(when.date())
        self.close("S000")


def test_a_timer_rings_and_the_rebalance_counts_its_orders():
    strategy = run(strategy=Timed)
    assert dt.date(2020, 2, 17) in strategy.rang
    held = pd.DataFrame(strategy.journal.trades).query("symbol == 'S000'")["shares"].cumsum()
    assert (strategy.journal.has_user_trades, held.min()) == (True, 0)


class FlatFee(bt.CommInfoBase):
    params = (("stocklike", True), ("commtype", bt.CommInfoBase.COMM_FIXED))

    def _getcommission(self, size, price, pseudoexec):
        return 500.0


@pytest.mark.parametrize(
    ("add", "fee"),
    [
        (lambda b: b.setcommission(0.01), lambda t: 0.01 * abs(t.shares) * t.price),
        (
            lambda b: b.setcommission(0.5, commtype=bt.CommInfoBase.COMM_FIXED, stocklike=True),
            lambda t: 0.5 * abs(t.shares),
        ),
        (lambda b: b.addcommissioninfo(FlatFee()), lambda t: 500),
        (lambda b: b.addcommissioninfo(FlatFee(), "S000"), lambda t: 500 * (t.symbol == "S000")),
    ],
)
def test_commission_schemes_are_paid_and_no_buy_is_refused(add, fee):
    journal = run(lambda cerebro: add(cerebro.broker)).journal
    assert [t.commission for t in journal.trades] == pytest.approx([*map(fee, journal.trades)])
    assert "refused" not in {event.event for event in journal.events}
    assert 0 <= journal.balances[-1].cash < 500


def test_fixed_slippage_is_paid():
    trades = run(lambda c: c.broker.set_slippage_fixed(0.25, slip_out=True)).journal.trades
    assert [t.slippage for t in trades] == pytest.approx([0.25 * abs(t.shares) for t in trades])


class BuysOne(bt.Strategy):
    def next(self):
        if len(self) == 30:
            self.buy(size=1)


class Above(bt.Indicator):
    lines = ("signal",)

    def __init__(self):
        self.lines.signal = self.data - self.data(-1)


def add_signals(cerebro):
    cerebro.signal_strategy(bt.SignalStrategy)
    cerebro.add_signal(bt.SIGNAL_LONG, Above)


WARNED_OF = {
    "The sizer PercentSizer has no effect": lambda c: c.addsizer(bt.sizers.PercentSizer),
    "The sizer FixedSize has no effect": lambda c: c.addsizer_byidx(0, bt.sizers.FixedSize),
    "shares its broker with BuysOne": lambda c: c.addstrategy(BuysOne),
    "shares its broker with SignalStrategy": add_signals,
    "add_order_history": lambda c: c.add_order_history([("2020-01-10", 5, 50.0)]),
    "set_fund_history": lambda c: c.set_fund_history([("2019-12-31", 100.0, 1e6)]),
    "Leave mult at 1": lambda c: c.broker.setcommission(mult=2),
    "Set slip_open=True": lambda c: c.broker.set_slippage_perc(0.01, slip_open=False),
}


@pytest.mark.parametrize("warning", WARNED_OF)
def test_what_the_rebalance_does_not_follow_is_named(warning, caplog):
    run(WARNED_OF[warning], runonce=False)
    assert warning in caplog.text


def test_a_plain_cerebro_gets_none_of_those_warnings(caplog):
    run(lambda cerebro: cerebro.addcalendar(bt.TradingCalendar()), stdstats=True)
    assert not [record for record in caplog.records if record.name.endswith("cerebro_checks")]


def test_a_calendar_is_named_where_the_rebalance_needs_its_own(caplog):
    def add(cerebro):
        cerebro.addcalendar(bt.TradingCalendar())
        cerebro.datas[0].islive = lambda: True

    run(add)
    assert "addcalendar has no effect" in caplog.text


@pytest.mark.parametrize("source", ["shares its broker with BuysOne", "add_order_history"])
def test_trades_from_elsewhere_do_not_pass_for_the_policys(source):
    def add(cerebro):
        WARNED_OF[source](cerebro)
        cerebro.addanalyzer(sf.SkillAnalyzer)

    (judged,) = run(add).analyzers[0].result.strategies.values()
    assert judged.ranking is None


@pytest.mark.parametrize(
    ("add", "fault"),
    [
        (lambda c: c.broker.set_filler(bt.broker.fillers.FixedSize(size=5)), "a volume filler"),
        (lambda c: c.broker.setcommission(leverage=2), "leverage"),
        (lambda c: c.broker.set_slippage_perc(0.01, slip_match=False), "slip_match=False"),
    ],
)
def test_what_would_give_wrong_fills_is_refused(add, fault):
    with pytest.raises(sf.SparsefolioError, match=fault):
        run(add)


def test_optstrategy_gives_each_run_its_own_result_which_can_be_pickled():
    def value_alone(size):
        cerebro = cerebro_with(BARS, stdstats=False)
        cerebro.addstrategy(Oversold, size=size)
        return cerebro.run()[0].journal.balances[-1].equity

    cerebro, finished = cerebro_with(BARS, stdstats=False, maxcpus=1, optreturn=False), []
    cerebro.optstrategy(Oversold, size=[1, 2])
    cerebro.optcallback(finished.append)
    runs = [strategy for (strategy,) in cerebro.run()]
    assert [run.journal.balances[-1].equity for run in runs] == [value_alone(1), value_alone(2)]
    assert len(finished) == 2
    # With several processes, Backtrader sends each strategy back like this. From Python 3.14 on,
    # it cannot pickle its own Cerebro.
    if sys.version_info < (3, 14):
        assert pickle.dumps(runs[0])


def test_the_run_can_be_plotted(monkeypatch):
    import matplotlib as mpl

    # Importing Backtrader's plotter would switch to a backend that opens windows.
    mpl.use("Agg")
    monkeypatch.setattr(mpl, "use", lambda *args, **kwargs: None)
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    cerebro = cerebro_with(BARS)
    cerebro.addstrategy(Oversold, size=3)
    (strategy,) = cerebro.run()
    late_marks = strategy.observers.buysell[2].buy.plot()
    marked_days = BARS[0]["S002"].dropna().index[~np.isnan(late_marks)]
    buys = [t.date for t in strategy.journal.trades if t.symbol == "S002" and t.shares > 0]
    assert list(marked_days.date) == buys != []
    ((figure,),) = cerebro.plot(iplot=False, volume=False)
    assert len(figure.axes) == 2 + 2 * len(cerebro.datas)
    mpl.pyplot.close(figure)
