"""Prices in: the Market panel, its sources, and Backtrader feeds."""
