"""The ways in. Each makes a Record of an account, and has `verdict` judge it."""
