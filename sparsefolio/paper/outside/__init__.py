"""A ledger at any outside broker: its orders, its corporate actions, and reconciling the two."""
