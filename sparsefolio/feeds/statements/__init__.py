"""Reading the positions in a broker's statement, and checking them by its own arithmetic."""
