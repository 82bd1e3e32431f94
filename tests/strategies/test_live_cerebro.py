import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.strategies.live import Exchange, LateBroker, LiveFeed
from tests.support import FREE, awkward_bars, market_of, random_bars, trade

LIVE_FROM = "2020-02-19"
OPTIONS = {"selector": "momentum", "size": 3}


def run(bars, broker=None, announces=True, quicknotify=False, **options):
    exchange, cerebro = Exchange(bars, LIVE_FROM), bt.Cerebro(quicknotify=quicknotify)
    cerebro.addstore(exchange)
    for at, symbol in enumerate(bars[0]):
        cerebro.adddata(LiveFeed(exchange, symbol, at % 4, announces), name=symbol)
    if broker:
        cerebro.setbroker(broker(exchange))
    else:
        cerebro.broker.setcash(1e6)
    cerebro.addstrategy(sf.MonthlyRebalance, **OPTIONS, **options)
    return cerebro.run()[0]


def test_bars_in_different_polls_trade_as_the_backtest_from_the_first_live_day():
    bars = random_bars(stocks=6, months=4)
    trades = pd.DataFrame(run(bars).journal.trades).astype({"date": "datetime64[ns]"})
    expected = trade(market_of(bars), **OPTIONS, start=LIVE_FROM, **FREE).trades
    pd.testing.assert_frame_equal(trades, expected, atol=1e-6)


def test_a_halted_stock_holds_up_the_others_only_for_the_wait(monkeypatch):
    bars = random_bars(stocks=6, months=4)
    for table in bars:
        table.loc["2020-04-01":"2020-04-02", "S002"] = np.nan
    clock = iter(range(10**9))
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    trades = pd.DataFrame(run(bars, wait=3).journal.trades).astype({"date": "datetime64[ns]"})
    expected = trade(market_of(bars), **OPTIONS, start=LIVE_FROM, **FREE).trades
    pd.testing.assert_frame_equal(trades, expected, atol=1e-6)


@pytest.mark.parametrize("quicknotify", [False, True])
def test_a_broker_that_fills_later_gets_each_order_once_and_none_in_the_backfill(quicknotify):
    bars = [table.loc[:"2020-04-15"] for table in random_bars(stocks=6, months=4)]
    strategy = run(bars, LateBroker, quicknotify=quicknotify, cash_buffer=0.03)
    broker, journal = strategy.broker, strategy.journal
    assert min(poll for poll, _ in broker.sent) > 0
    assert broker.lowest_cash >= 0
    trades = pd.DataFrame(journal.trades)
    assert len(trades) == len(broker.sent)
    assert sorted(map(str, set(trades["date"]))) == ["2020-02-20", "2020-03-02", "2020-04-01"]
    assert trades["price"].tolist() == pytest.approx(
        [bars[1].at[pd.Timestamp(t.date), t.symbol] for t in journal.trades]
    )
    held = {feed._name: p.size for feed, p in broker.held.items() if p.size}
    picks = (bars[0].loc["2020-03-31"] / bars[0].loc["2020-02-28"]).iloc[:-1].nlargest(3)
    assert set(held) == set(picks.index)
    last = [holding.weight for holding in journal.holdings[-3:]]
    np.testing.assert_allclose(last, 1 / 3, atol=0.03)


def test_a_refused_order_is_tried_again_in_the_next_session():
    bars = random_bars(stocks=6, months=3)
    best = (bars[0].loc["2020-01-31"] / bars[0].iloc[0]).iloc[:-1].idxmax()
    journal = run(bars, lambda exchange: LateBroker(exchange, refuse=[best])).journal
    assert str(next(t.date for t in journal.trades if t.symbol == best)) == "2020-02-21"


def test_old_bars_from_a_feed_that_announces_nothing_are_never_traded(caplog):
    strategy = run(random_bars(stocks=3, months=3), LateBroker, announces=False)
    assert (strategy.broker.sent, "Nothing was traded" in caplog.text) == ([], True)


def test_a_delisted_holding_stays_at_the_users_broker_and_nothing_goes_short(monkeypatch):
    clock = iter(range(10**9))
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    strategy = run(awkward_bars(), LateBroker, wait=3)
    held = {feed._name: position.size for feed, position in strategy.broker.held.items()}
    assert ("S002", "delisted") in {event[1:3] for event in strategy.journal.events}
    assert (held["S002"] > 0, min(held.values()), sum(map(bool, held.values()))) == (True, 0, 4)
