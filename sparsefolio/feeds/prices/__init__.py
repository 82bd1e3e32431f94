"""Columns as daily bars."""
