"""The Market of aligned daily bars, with symbols and exchange calendars."""
