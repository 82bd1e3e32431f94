"""The Backtrader strategies, their monthly decision and their order planning."""
