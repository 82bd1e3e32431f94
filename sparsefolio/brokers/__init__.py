"""Costs, and the brokers that fill orders."""
