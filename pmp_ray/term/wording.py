"""Each reason as a sentence that a student can be shown."""

from functools import cache

import numpy as np

from pmp_ray.market.allocation import Allocation
from pmp_ray.measures.explanations import KEPT_OUT, Explanations
from pmp_ray.measures.violations import lowest_seated
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.mechanisms.turns import order_in_words
from pmp_ray.term.standing import Standings
from pmp_ray.university.pins import pins_in_the_way
from pmp_ray.university.planner import NO_SECTION, Planner
from pmp_ray.university.term import Term

MOST_DECIMALS = 9  # of a price, where fewer would not tell it from her budget
NOT_GIVEN = "not_given"
_SUBSTITUTE = "With your pair adjustments, it would not improve your schedule."


class Wording:
    """Writes the sentence that tells a student why she did not get a course."""

    def __init__(
        self, allocation: Allocation, standings: Standings, chosen: Mechanism, rsd_order: str
    ) -> None:
        self._market = allocation.market
        self._standings = standings
        self._promises = chosen.promises
        self._is_custom = chosen.is_custom
        self._rsd_order = rsd_order
        self._enrolled = allocation.enrolled.astype(int).tolist()
        self._lowest = lowest_seated(allocation).tolist()
        equilibrium = allocation.equilibrium
        if equilibrium is not None:
            self._budget = equilibrium.budget.tolist()
            self._by_cutoff = equilibrium.rule.pricing == "cutoff"
        self._cancelled = dict(allocation.cancelled)
        self._pinned = self._market.pinned_seats.tolist()
        self._about_course = cache(self._for_course)

    def sentences(self, found: Explanations) -> list[str]:
        """One sentence for each row of the explanations."""
        entries = self._market.entries
        rows = zip(
            found.reason.tolist(),
            entries.student[found.entry].tolist(),
            entries.course[found.entry].tolist(),
            found.cause.tolist(),
            found.cost.tolist(),
            strict=True,
        )
        return [self._sentence(*row) for row in rows]

    def _sentence(self, reason: str, student: int, section: int, cause: int, cost: float) -> str:
        entries = self._market.entries
        if reason == "no_seats":
            if section in self._cancelled:
                return "It was cancelled, because too few students would take it."
            if self._pinned[section] and not self._market.capacity[section]:
                return "Its seats were all assigned beforehand."
            if self._market.capacity[section]:
                return "It shares its seats with other sections, and none were left to give out."
            return "It has no seats for anyone."
        if reason == NOT_GIVEN:
            return "It had a seat left, and the mechanism did not give it to you."
        if reason not in KEPT_OUT:
            return self._crowded_out(reason, cause)
        course = entries.course[cause]
        if reason == "over_budget":
            sentence = self._over_budget(cost, student)
        else:
            sentence = self._about_course(reason, int(course), int(entries.priority[cause]))
        if course != section:  # what kept her out is a pool that the section shares
            return f"It shares its seats with other sections. {sentence}"
        return sentence

    def _for_course(self, reason: str, course: int, level: int) -> str:
        """Say why a student with this level of priority was kept out of the course."""
        seats, taken = int(self._market.capacity[course]), self._enrolled[course]
        if reason == "reserved":
            return "The seats that were left are reserved for other students."
        if taken < seats:
            if reason == "full":
                return "It was full when you asked for it. Seats were given up only later."
            return "It was open only to students with a higher priority than yours."
        went = "Its one seat went" if seats == 1 else f"All {seats:,} seats went"
        if self._pinned[course]:
            went = "The seats that were not assigned beforehand went"
        if self._is_custom:
            return f"{went} to other students."
        if Promise.SERIAL in self._promises:
            return f"{went} before your turn, which is set by {order_in_words(self._rsd_order)}."
        if Promise.DRAFTED in self._promises:
            order = "lottery" if self._rsd_order == "lottery" else f"{self._rsd_order} and lottery"
            return f"{went} before your turn came to pick it. Each pass goes by {order}."
        if self._lowest[course] <= level and Promise.HIGHEST_BIDS in self._promises:
            return f"{went} by priority, then bid, then lottery, before one reached you."
        if self._lowest[course] <= level:
            return f"{went} by priority, and among equals by lottery, before one reached you."
        why = self._standings.contrast(self._lowest[course], level, course)
        return f"{went} to a higher priority: {why}."

    def _over_budget(self, price: float, student: int) -> str:
        """Say that the course cost more than her budget, or more than it was worth to her."""
        budget = self._budget[student]
        digits = _decimals_to_show(price, budget)
        if price <= budget:
            return (
                f"It cost {price:.{digits}f} of your budget of {budget:.{digits}f}. To pay that, "
                "you would have had to give up courses that you value more."
            )
        among = "Among students with your priority, its" if self._by_cutoff else "Its"
        return (
            f"{among} seats went by budget, which the lottery sets. It cost {price:.{digits}f}, "
            f"and you had {budget:.{digits}f}."
        )

    def _crowded_out(self, reason: str, blocker: int) -> str:
        """Say what in her own schedule or limits leaves no room for the course."""
        market = self._market
        if reason in ("other_section", "clash"):
            name = market.course_names[market.entries.course[blocker]]
            if reason == "other_section":
                return f"You have {name}, and this one would not improve your schedule."
            return f"It cannot be taken with {name}, and changing would not help you."
        if reason == "course_limit":
            return "You have as many courses as you may, and no exchange would help you."
        if reason == "no_fit":
            return "No set of its sections fits together, and into your schedule."
        if reason == "credit_limit":
            return "It would take you past your credit limit, and no exchange would help you."
        return _SUBSTITUTE


def _decimals_to_show(price: float, budget: float) -> int:
    """The fewest decimals, from 2, at which the price looks like neither 0 nor the budget."""
    for decimals in range(2, MOST_DECIMALS):
        shown = round(price, decimals)
        if shown != 0 and shown != round(budget, decimals):
            return decimals
    return MOST_DECIMALS


def as_under_any_mechanism(found: Explanations, allocation: Allocation) -> Explanations:
    """The reasons for a user's mechanism, of which nothing is known but the seats that it gave."""
    market = allocation.market
    has_room = (allocation.enrolled < market.capacity)[market.entries.course[found.cause]]
    is_unexplained = np.isin(found.reason, KEPT_OUT) & has_room
    return found._replace(reason=np.where(is_unexplained, NOT_GIVEN, found.reason))


def ruled_out_by_pins(as_read: Term, net: Term) -> list[tuple[int, int, str, str]]:
    """The student, section, reason and sentence for each course that her pins rule out."""
    if not len(as_read.pinned):
        return []
    planner = Planner(as_read)
    in_the_way = pins_in_the_way(as_read)
    is_open = np.isin(net.student, as_read.pinned[:, 0]) & (net.utility > 0)
    pairs = [*zip(net.student[is_open], net.offering[is_open], strict=True), *as_read.pinned]
    settled = {(student, planner.family[section]) for student, section in pairs}
    found: dict[tuple[int, int], tuple[int, int, str, str]] = {}
    has_pin = np.isin(as_read.student, as_read.pinned[:, 0])
    for row in np.flatnonzero(has_pin & (as_read.utility > 0)):
        student = int(as_read.student[row])
        section = int(as_read.offering[row])
        pin = int(in_the_way[row])
        key = student, planner.family[section]
        if key in settled:
            continue
        if pin == NO_SECTION:
            found.setdefault(key, (student, section, "substitute", _SUBSTITUTE))
        elif planner.why_not_both(section, pin):
            sentence = (
                f"It cannot be taken with {as_read.offering_names[pin]}, which was assigned to you."
            )
            found[key] = student, section, "clash", sentence
    return list(found.values())
