"""Chance portfolios, sweeps, and the paper's tables and simulations."""
