"""Alpaca's paper-trading and market-data APIs."""
