"""The Backtrader strategies, their rebalancing and their order planning."""
