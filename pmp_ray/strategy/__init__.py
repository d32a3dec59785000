"""Students who report what serves them best, under bidding, the draft and Boston."""
