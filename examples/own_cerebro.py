"""A ready strategy in your own Cerebro, with ordinary feeds, analyzers and broker."""

import backtrader as bt
import pandas as pd

import sparsefolio

closes = sparsefolio.load_market().close.loc["2020-11":]

cerebro = bt.Cerebro(stdstats=False)
for symbol, close in closes.items():
    # The sample has closes only. With real bars, pass each symbol's frame as it is.
    bars = pd.DataFrame(dict.fromkeys(("open", "high", "low", "close"), close)).dropna()
    cerebro.adddata(bt.feeds.PandasData(dataname=bars), name=symbol)

cerebro.broker.setcash(1_000_000)
cerebro.broker.setcommission(commission=0.0001)
cerebro.broker.set_slippage_perc(0.0005, slip_out=True)
cerebro.addstrategy(sparsefolio.CapmStrategy, size=5, factors=["^GSPC"], start="2021-01-01")
cerebro.addanalyzer(bt.analyzers.DrawDown, _name="drawdown")
cerebro.addanalyzer(bt.analyzers.TradeAnalyzer, _name="trades")

strategy = cerebro.run()[0]
print(f"Final value:  {cerebro.broker.getvalue():,.2f}")
print(f"Max drawdown: {strategy.analyzers.drawdown.get_analysis().max.drawdown:.1f}%")
print(f"Round trips:  {strategy.analyzers.trades.get_analysis().total.closed}")
print(pd.DataFrame(strategy.journal.trades).tail())
