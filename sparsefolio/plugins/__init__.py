"""Finds, loads and configures selectors and weights, built-in or not."""
