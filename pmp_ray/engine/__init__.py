"""Draw a market, run mechanisms on it, measure the results, and restore stored ones."""
