"""The paper's empirical tables, and the steps from them to a real account."""
