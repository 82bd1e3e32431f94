"""A grid of backtests, and how much its best cell is to be believed."""
