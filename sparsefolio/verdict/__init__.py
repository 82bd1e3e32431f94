"""Whether a selector beat chance."""
