"""Runs strategies over a Market and records what happened."""
