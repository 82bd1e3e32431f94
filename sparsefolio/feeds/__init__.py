"""Everything that makes a Market, and the Backtrader feed that steps through one."""
