from pathlib import Path

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.brokers.simulated import SimulatedBroker
from sparsefolio.settings.run import CostSettings
from tests.support import MARKET, awkward_bars, market_of, random_bars, trade


def cerebro_with(bars, reshape=pd.DataFrame.dropna, **options):
    close, opens, volume = bars
    cerebro = bt.Cerebro(**options)
    for symbol in close.columns:
        frame = pd.DataFrame(
            {"open": opens[symbol], "close": close[symbol], "volume": volume[symbol]}
        )
        frame = frame.assign(
            high=frame[["open", "close"]].max(axis=1), low=frame[["open", "close"]].min(axis=1)
        )
        cerebro.adddata(bt.feeds.PandasData(dataname=reshape(frame)), name=symbol)
    cerebro.broker.setcash(1e6)
    return cerebro


def assert_same_trades(strategy, account):
    trades = pd.DataFrame(strategy.journal.trades).astype({"date": "datetime64[ns]"})
    pd.testing.assert_frame_equal(trades, account.trades, rtol=1e-9, atol=1e-6)
    equity = [balance.equity for balance in strategy.journal.balances]
    np.testing.assert_allclose(equity[1 - len(account.equity) :], account.equity["equity"].iloc[1:])


@pytest.mark.parametrize("mode", [{}, {"runonce": False}, {"preload": False}])
@pytest.mark.parametrize("selector", ["all", "capm"])
def test_ordinary_feeds_trade_as_the_panel_through_a_listing_a_halt_and_a_delisting(selector, mode):
    bars, options = awkward_bars(), {"size": 4, "delisting_return": -0.3}
    cerebro = cerebro_with(bars, **mode)
    cerebro.broker.setcommission(commission=0.0001)
    cerebro.broker.set_slippage_perc(0.0005, slip_out=True)
    cerebro.addstrategy(sf.MonthlyRebalance, selector=selector, **options)
    cerebro.addanalyzer(bt.analyzers.TradeAnalyzer)
    (strategy,) = cerebro.run()
    account = trade(market_of(bars), selector, **options)
    assert_same_trades(strategy, account)
    assert [event[1:] for event in strategy.journal.events] == [
        tuple(e)[1:] for e in account.events.to_numpy()
    ]
    assert strategy.analyzers[0].get_analysis().total.closed > 0
    if selector == "all":
        assert {"halt", "resumed", "delisted", "waiting"} <= set(account.events["event"])
        assert account.trades.query("symbol == 'S000'")["date"].min() == pd.Timestamp("2020-04-01")


@pytest.mark.parametrize(
    ("ready", "selector"),
    [
        (sf.BayesOracleStrategy, "bayes-oracle"),
        (sf.HorseshoeStrategy, "horseshoe"),
        (sf.CapmStrategy, "capm"),
        (sf.LarsLassoStrategy, "lars-lasso"),
    ],
)
def test_each_ready_strategy_trades_its_selector(ready, selector):
    bars = awkward_bars(seed=1)
    costs = {"impact_bps": 50, "volume_cap": 0.05, "commission_minimum": 3}
    options = {
        "size": 3,
        "lookback": 2,
        "weights": "markowitz",
        "fractional": True,
        "start": "2020-03-10",
    }
    cerebro = cerebro_with(bars, stdstats=False)
    cerebro.setbroker(SimulatedBroker(cash=1e6, costs=CostSettings(**costs)))
    cerebro.addstrategy(ready, factors=[MARKET], risk_free=0.03, **options)
    assert_same_trades(
        cerebro.run()[0], trade(market_of(bars, risk_free=0.03), selector, **options, **costs)
    )


def test_symbols_keep_the_users_spelling_and_a_feed_may_start_with_empty_rows():
    bars = [
        table.rename(columns={"S000": "brk.b", "S001": "NA"}) for table in random_bars(stocks=3)
    ]
    bars[0].loc[:"2020-02-20", "brk.b"] = np.nan
    cerebro = cerebro_with(bars, reshape=lambda frame: frame, stdstats=False)
    cerebro.addstrategy(sf.MonthlyRebalance, selector="all")
    assert {fill.symbol for fill in cerebro.run()[0].journal.trades} == {"brk.b", "NA", "S002"}


@pytest.mark.parametrize(
    ("reshape", "fault"),
    [
        (lambda frame: frame.dropna().iloc[::-1], "oldest first"),
        (lambda frame: frame, "NaN close on 2020-02-26"),
        (lambda frame: frame.dropna().drop(columns="open"), "has no open"),
    ],
)
def test_feeds_that_backtrader_would_misread_are_refused(reshape, fault):
    cerebro = cerebro_with(awkward_bars(), reshape, stdstats=False)
    cerebro.addstrategy(sf.MonthlyRebalance, selector="all")
    with pytest.raises(sf.SparsefolioError, match=fault):
        cerebro.run()


@pytest.mark.parametrize(
    ("misconfigure", "fault"),
    [
        (lambda broker: broker.set_coc(True), "cheat-on-close"),
        (
            lambda broker: broker.setcommission(0.01, commtype=bt.CommInfoBase.COMM_FIXED),
            "stocklike=True",
        ),
    ],
)
def test_broker_settings_that_would_give_wrong_fills_are_refused(misconfigure, fault):
    cerebro = cerebro_with(random_bars(), stdstats=False)
    misconfigure(cerebro.broker)
    cerebro.addstrategy(sf.CapmStrategy)
    with pytest.raises(sf.SparsefolioError, match=fault):
        cerebro.run()


class Overriding(sf.MonthlyRebalance):
    def notify_order(self, order):
        pass

    def next(self):
        pass


def frames():
    close, opens, _ = random_bars(stocks=4, months=4)
    return {s: pd.DataFrame({"open": opens[s], "close": close[s]}) for s in close}


def journal_of(feed=None, extra=None, strategy=sf.MonthlyRebalance, **options):
    cerebro = bt.Cerebro(stdstats=False, **options)
    cerebro.broker.setcash(1e6)
    for at, (symbol, frame) in enumerate(frames().items()):
        made = feed(frame, at) if feed else bt.feeds.PandasData(dataname=frame)
        cerebro.adddata(made, name=symbol)
    cerebro.addstrategy(strategy, selector="momentum", size=2)
    if extra:
        extra(cerebro)
    return cerebro.run()[0].journal


def weekly(**declared):
    frame = frames()["S000"].resample("W").last()
    return lambda c: c.adddata(bt.feeds.PandasData(dataname=frame, **declared), name="weekly")


def stamped(hours, zone=None, **params):
    def feed(frame, at):
        index = (frame.index + pd.Timedelta(hours=hours[at % len(hours)])).tz_localize(zone)
        return bt.feeds.PandasData(dataname=frame.set_axis(index), **params)

    return feed


def from_csv(zone):
    def feed(frame, at):
        path = Path(f"{at}.csv")
        frame.to_csv(path)
        columns = {"close": 2} | dict.fromkeys(("high", "low", "volume", "openinterest"), -1)
        return bt.feeds.GenericCSVData(dataname=str(path), dtformat="%Y-%m-%d", tz=zone, **columns)

    return feed


SET_UPS = {
    "CSV in Kolkata": {"feed": from_csv("Asia/Kolkata")},
    "CSV in New York": {"feed": from_csv("US/Eastern")},
    "Kolkata index": {"feed": stamped([0], "Asia/Kolkata")},
    "tz on plain dates": {"feed": stamped([0], tz="US/Eastern")},
    "tzinput": {"feed": stamped([0], tzinput="Asia/Tokyo")},
    "times of day": {"feed": stamped([16, 0, 9.5])},
    "times of day, not preloaded": {"feed": stamped([16, 0, 9.5]), "preload": False},
    "weekly feed": {"extra": weekly(timeframe=bt.TimeFrame.Weeks)},
    "undeclared weekly feed": {"extra": weekly()},
    "resampled": {"extra": lambda c: c.resampledata(c.datas[0], timeframe=bt.TimeFrame.Weeks)},
    "overriding subclass": {"strategy": Overriding},
}


@pytest.fixture(scope="module")
def plain():
    return journal_of()


@pytest.mark.parametrize("name", SET_UPS)
def test_other_set_ups_trade_as_the_plain_one(plain, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    journal = journal_of(**SET_UPS[name])
    assert len(plain.trades) > 4
    assert (journal.trades, journal.balances, journal.events) == (
        plain.trades,
        plain.balances,
        plain.events,
    )


@pytest.mark.parametrize(
    ("set_up", "fault"),
    [
        ({"oldsync": True}, "oldsync"),
        ({"extra": lambda c: c.addstrategy(sf.CapmStrategy)}, "Two sparsefolio strategies"),
        ({"extra": lambda c: c.replaydata(c.datas[0], timeframe=bt.TimeFrame.Weeks)}, "replaydata"),
        ({"feed": stamped([-5.5])}, "Give the feed its time zone"),
    ],
)
def test_set_ups_that_cannot_work_are_refused_by_name(set_up, fault):
    with pytest.raises(sf.SparsefolioError, match=fault):
        journal_of(**set_up)
