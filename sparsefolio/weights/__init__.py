"""Weightings, which divide the portfolio among the picks."""
