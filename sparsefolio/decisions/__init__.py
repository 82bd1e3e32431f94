"""When to rebalance, which stocks are eligible, and which are picked. No Backtrader."""
