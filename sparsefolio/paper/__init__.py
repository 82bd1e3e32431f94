"""Paper trading: the backtested strategy, run forward against a ledger or a broker."""
