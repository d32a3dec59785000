"""Building a market again, with another utility for each entry."""

from pmp_ray.arrays import Floats
from pmp_ray.market.build_rules import with_rules
from pmp_ray.market.market import Market, build_market


def restated(market: Market, utility: Floats) -> Market:
    """The market with these utilities. Its seats, priorities, rules and tie-breaking stay."""
    entries = market.entries
    catalogue, wishes = market.stated_rules or (None, None)
    rebuilt = build_market(
        entries.student,
        entries.course,
        utility * market.is_section,  # her entries for shared pools follow from the others
        capacity=entries.capacity,
        max_courses=entries.max_courses,
        priorities=market.priorities,
        reservations=market.reservations,
        student_names=market.student_names,
        course_names=market.course_names,
        seed=market.seed,
        pool=None if catalogue is None else catalogue.pool,
        is_held=entries.priority == market.priorities.n_levels if market.has_holders else None,
    )
    if catalogue is not None and wishes is not None:
        rebuilt = with_rules(rebuilt, catalogue, wishes)
    return market.with_preferences_of(rebuilt)
