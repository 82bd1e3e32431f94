"""The same picks and commission, traded by plain Backtrader, bt and vectorbt."""

import warnings

import backtrader
import pandas as pd


def plain_backtrader(prices, targets, commission):
    """A PandasData feed per stock, as most would write it. `targets` is decision days × symbols."""

    class Monthly(backtrader.Strategy):
        def prenext(self):
            self.next()

        def next(self):
            today = pd.Timestamp(self.datetime.date())
            if today not in targets.index:
                return
            weights = targets.loc[today]
            wanted = [feed for feed in self.datas if weights.get(feed._name, 0)]
            for feed, position in list(self.broker.positions.items()):
                if position and not weights.get(feed._name, 0):
                    self.close(feed)
            for feed in wanted:
                self.order_target_percent(feed, weights[feed._name])

    cerebro = backtrader.Cerebro(stdstats=False)
    for symbol, bars in prices.groupby("symbol", observed=True):
        factor = bars["adj_close"] / bars["close"]
        adjusted = (
            bars[["open", "high", "low", "close"]]
            .mul(factor, axis=0)
            .set_axis(pd.DatetimeIndex(bars["date"]))
        )
        cerebro.adddata(backtrader.feeds.PandasData(dataname=adjusted.dropna()), name=symbol)
    cerebro.broker.setcash(1e6)
    cerebro.broker.setcommission(commission=commission)
    cerebro.addstrategy(Monthly)
    cerebro.run()
    return cerebro.broker.getvalue()


def bt_library(close, targets, commission):
    """Gives a function that runs the backtest, so that preparing its frames is not timed."""
    import bt

    prices = close.loc[targets.index[0] :, targets.columns].ffill()
    weights = targets.where(targets > 0)

    def run():
        strategy = bt.Strategy("picks", [bt.algos.WeighTarget(weights), bt.algos.Rebalance()])
        test = bt.Backtest(
            strategy,
            prices,
            initial_capital=1e6,
            commissions=lambda shares, price: abs(shares) * price * commission,
            progress_bar=False,
        )
        with warnings.catch_warnings(action="ignore"):
            test.run()
        return test.strategy.value

    return run


def vectorbt_library(close, opens, targets, commission):
    """`from_orders` with shared cash and sales first. Like ours, it fills at the next open."""
    import vectorbt

    prices = close.loc[targets.index[0] :, targets.columns].ffill()
    fills = opens.loc[prices.index, prices.columns]
    sizes = targets.reindex(prices.index).shift()

    def run():
        portfolio = vectorbt.Portfolio.from_orders(
            prices,
            sizes,
            size_type="targetpercent",
            price=fills,
            fees=commission,
            size_granularity=1,
            init_cash=1e6,
            cash_sharing=True,
            group_by=True,
            call_seq="auto",
        )
        return portfolio.value().iloc[-1]

    run()  # compiles it
    return run
