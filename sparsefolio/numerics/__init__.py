"""Array mathematics that selectors, weights and studies share."""
