"""β, the spread of budgets, and Theorem 4's condition on it."""

# At k = 1 the theorem sets no bound, so the paper's own β at k = 5 is used.
SPREAD_FOR_ONE_COURSE = 0.25


def papers_budget_spread(largest_schedule: int) -> float:
    """1/(k − 1): the widest spread under which envy is bounded by one course.

    >>> papers_budget_spread(5)
    0.25
    """
    return 1 / (largest_schedule - 1) if largest_schedule > 1 else SPREAD_FOR_ONE_COURSE


def bounds_envy(budget_spread: float, largest_schedule: int) -> bool:
    """Whether Theorem 4 applies: β ≤ 1/(k − 1)."""
    return largest_schedule <= 1 or budget_spread <= papers_budget_spread(largest_schedule)
