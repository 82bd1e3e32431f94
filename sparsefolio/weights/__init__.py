"""Weights: from picks to shares of the portfolio."""
