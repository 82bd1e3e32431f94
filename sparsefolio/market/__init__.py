"""The Market, its symbols and exchange calendars: what everything above reads."""
