"""A whole backtest, and its Result."""
