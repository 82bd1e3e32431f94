"""Sparse stock selection on Backtrader."""
