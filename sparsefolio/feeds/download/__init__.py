"""Yahoo, published lists, and the cache that keeps them."""
