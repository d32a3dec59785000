"""From cells to values: numbers, names, dates and meeting times."""
