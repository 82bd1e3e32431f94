"""The four simulated experiments of the paper's section 5."""
