"""A subclass's own orders beside the rebalance: the long-only account is never short."""

import backtrader as bt
import pandas as pd
import pytest

import sparsefolio as sf
from tests.strategies.live import Exchange, LateBroker, LiveFeed
from tests.strategies.test_own_cerebro import cerebro_with
from tests.support import random_bars


class Watched(sf.MonthlyRebalance):
    params = (("selector", "momentum"), ("size", 3), ("rebalance", "weekly"))
    own_orders = 0

    def held(self):
        return [feed for feed in self.datas if self.getposition(feed).size > 0]


class StopLoss(Watched):
    def next(self):
        for feed in self.held():
            if feed.close[0] < 0.99 * feed.close[-1]:
                self.own_orders += self.close(feed) is not None


class RestingStops(Watched):
    def notify_order(self, order):
        if order.isbuy() and order.status == order.Completed:
            price, size = 0.95 * order.executed.price, order.executed.size
            self.sell(order.data, size, price=price, exectype=bt.Order.Stop)
            self.own_orders += 1


class BuysDips(Watched):
    def next(self):
        if self.broker.getcash() > 20 * self.data.close[0] and len(self) > 25:
            self.own_orders += self.buy(self.data, size=10) is not None


def positions_after_each_day(strategy):
    trades = pd.DataFrame(strategy.journal.trades)
    return trades.pivot_table("shares", "date", "symbol", "sum", fill_value=0).cumsum()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("subclass", [StopLoss, RestingStops, BuysDips])
def test_at_backtraders_broker(subclass, seed):
    cerebro = cerebro_with(random_bars(seed, stocks=6, months=5))
    cerebro.addstrategy(subclass, fractional=subclass is StopLoss)
    (strategy,) = cerebro.run()
    assert strategy.own_orders or subclass is BuysDips
    assert positions_after_each_day(strategy).min(axis=None) > -1e-9
    assert min(balance.cash for balance in strategy.journal.balances) >= 0


@pytest.mark.parametrize("seed", range(3))
def test_at_a_broker_that_fills_later_and_would_lend_shares(seed):
    bars = random_bars(seed, stocks=6, months=5)
    exchange, cerebro = Exchange(bars, "2020-02-19"), bt.Cerebro()
    cerebro.addstore(exchange)
    for at, symbol in enumerate(bars[0]):
        cerebro.adddata(LiveFeed(exchange, symbol, at % 4), name=symbol)
    cerebro.setbroker(LateBroker(exchange))
    cerebro.addstrategy(StopLoss)
    (strategy,) = cerebro.run()
    assert strategy.own_orders > 5
    assert positions_after_each_day(strategy).min(axis=None) >= 0


def test_the_cash_of_a_stop_loss_on_the_eve_of_a_rebalance_is_invested_by_it():
    cerebro = cerebro_with(random_bars(stocks=6, months=5))
    cerebro.addstrategy(StopLoss, fractional=True)
    holdings = pd.DataFrame(cerebro.run()[0].journal.holdings)
    assert holdings["weight"].between(0.3, 0.37).all()


class SellsOnce(sf.MonthlyRebalance):
    params = (("selector", "all"), ("delist_after", 6))

    def next(self):
        if str(self.datetime.date()) == "2020-02-27":
            self.close("S000")


@pytest.mark.parametrize("runonce", [True, False])
@pytest.mark.parametrize("resumed", ["2020-03-04", None])
def test_a_sale_before_a_halt_does_not_get_the_open_that_came_before_it(resumed, runonce):
    close, opens, _ = bars = random_bars(stocks=3, months=3)
    close.loc["2020-02-28" : "2020-03-03" if resumed else None, "S000"] = float("nan")
    cerebro = cerebro_with(bars, stdstats=False, runonce=runonce)
    cerebro.addstrategy(SellsOnce)
    journal = cerebro.run()[0].journal
    bought, sold = (trade for trade in journal.trades if trade.symbol == "S000")
    price = opens.at[resumed, "S000"] if resumed else close.at["2020-02-27", "S000"]
    assert (sold.shares, sold.price) == (-bought.shares, pytest.approx(price))
    assert "refused" not in {event.event for event in journal.events}
    # The other stocks were bought with its cash, for targets that were set at its last close.
    assert 0 <= journal.balances[-1].cash < 20_000


def test_an_order_placed_in_next_open_fills_at_that_open():
    class BuysAtTheOpen(sf.MonthlyRebalance):
        def next_open(self):
            if len(self.data) in (1, 3):
                self.buy(size=1)

    bars = random_bars(stocks=2, months=1)
    cerebro = cerebro_with(bars, stdstats=False)
    cerebro.addstrategy(BuysAtTheOpen, selector="all")
    prices = [trade.price for trade in cerebro.run()[0].journal.trades]
    assert prices == pytest.approx(bars[1]["S000"].iloc[[0, 2]].tolist())


def test_a_next_open_that_never_calls_super_is_named(caplog):
    cerebro = cerebro_with(random_bars(stocks=2, months=1), stdstats=False)
    cerebro.addstrategy(type("Idle", (sf.CapmStrategy,), {"next_open": lambda _: None}))
    cerebro.run()
    assert "must call super().next_open()" in caplog.text
