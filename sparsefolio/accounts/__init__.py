"""Trading a policy through Backtrader, and the tables and warnings of the account it leaves."""
