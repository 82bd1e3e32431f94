"""Metrics, tearsheets and pages."""
