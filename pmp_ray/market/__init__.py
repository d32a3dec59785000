"""What a mechanism is given and what it returns: markets, lotteries, prices, allocations."""
