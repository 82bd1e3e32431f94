"""Reading a table of `--data` or of scores: its symbols, its dates and its values."""
