"""A user's own mechanisms, priority rules, measures and scenarios."""
