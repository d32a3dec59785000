"""From tables of values to a `University` or a `Term`."""
