"""Selectors: from a window of returns to a few stocks."""
