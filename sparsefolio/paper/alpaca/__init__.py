"""An Alpaca paper account."""
