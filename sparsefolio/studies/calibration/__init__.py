"""How often the verdict passes selectors with and without skill, in simulated markets."""
