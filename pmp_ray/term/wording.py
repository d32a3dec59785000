"""Each reason as a sentence that a student can be shown."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pmp_ray.market.allocation import Allocation
from pmp_ray.market.rules import NO_FAMILY
from pmp_ray.measures.explanations import KEPT_OUT, Explanations, Queues
from pmp_ray.measures.violations import lowest_seated
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.mechanisms.turns import order_in_words
from pmp_ray.term.standing import Standings
from pmp_ray.university.pins import pins_in_the_way
from pmp_ray.university.planner import NO_SECTION, Planner
from pmp_ray.university.term import Term

MOST_DECIMALS = 6  # of a price, where fewer would not tell it from her budget
_LACKS_A_PART = "It has a part, such as a lab, with no section that you accept and can take."
_SUBSTITUTE = "With your pair adjustments, it would not improve your schedule."


class _Row(NamedTuple):
    """One row of `Explanations`."""

    entry: int
    preferred: bool
    reason: str
    would_take: bool
    cause: int
    cost: float
    corequisite: int


class Wording:
    """Writes the sentence that tells a student why she did not get a course."""

    def __init__(
        self,
        term: Term,
        allocation: Allocation,
        standings: Standings,
        queues: Queues,
        chosen: Mechanism,
        rsd_order: str,
    ) -> None:
        self._market = allocation.market
        self._standings = standings
        self._promises = chosen.promises
        self._is_custom = chosen.is_custom
        self._came_too_late = queues.came_too_late
        families = term.catalogue.family.tolist()
        self._name_of_family = {
            family: course for family, (course, _) in zip(families, term.offerings, strict=True)
        }
        self._listed_families = cache(self._families_on_her_list)
        self._rsd_order = rsd_order
        self._enrolled = allocation.enrolled.astype(int).tolist()
        self._lowest = lowest_seated(allocation).tolist()
        equilibrium = allocation.equilibrium
        if equilibrium is not None:
            self._budget = equilibrium.budget.tolist()
            self._by_cutoff = equilibrium.rule.pricing == "cutoff"
        entries = self._market.entries
        is_pooled = self._market.of_companion(np.ones(self._market.n_entries), 0)
        self._is_pooled = np.bincount(entries.course, is_pooled, self._market.n_courses) > 0
        self._cancelled = dict(allocation.cancelled)
        self._pinned = self._market.pinned_seats.tolist()
        self._about_course = cache(self._for_course)

    def sentences(self, found: Explanations) -> list[str]:
        """One sentence for each row of the explanations."""
        rows = zip(*(column.tolist() for column in found), strict=True)
        return [self._sentence(_Row(*row)) for row in rows]

    def _sentence(self, row: _Row) -> str:
        entries, reason = self._market.entries, row.reason
        student, section = int(entries.student[row.entry]), int(entries.course[row.entry])
        if reason == "no_seats":
            if section in self._cancelled:
                return "It was cancelled, because too few students would take it."
            if self._pinned[section] and not self._market.capacity[section]:
                return "Its seats were all assigned beforehand."
            if self._market.capacity[section]:
                return "It shares its seats with other sections, and none were left to give out."
            return "It has no seats for anyone."
        if reason == "corequisite":
            return self._without_corequisite(student, row.corequisite, row.would_take)
        if reason == "no_fit" and self._lacks_a_part(student, section):
            return _LACKS_A_PART
        if reason == "not_given":
            return "It had a seat left, and the mechanism did not give it to you."
        if reason not in KEPT_OUT:
            return self._crowded_out(reason, row.cause)
        course = int(entries.course[row.cause])
        if reason == "over_budget":
            sentence = self._over_budget(row.cost, student, section, row.corequisite != NO_FAMILY)
        else:
            level, was_late = int(entries.priority[row.cause]), bool(self._came_too_late[row.cause])
            sentence = self._about_course(reason, course, level, was_late)
        if course != section:  # what kept her out is a pool that the section shares
            return f"It shares its seats with other sections. {sentence}"
        return sentence

    def _lacks_a_part(self, student: int, section: int) -> bool:
        """Whether the section's course has a part of which she lists no section."""
        entries, rules = self._market.entries, self._market.rules
        assert rules is not None
        sections = entries.course[entries.start[student] : entries.start[student + 1]]
        parts = rules.part[sections[rules.family[sections] == rules.family[section]]]
        return bool(len(set(parts.tolist())) < rules.n_parts[section])

    def _without_corequisite(self, student: int, family: int, would_take: bool) -> str:
        """Say why the course cannot be had together with this corequisite."""
        must = f"It must be taken with {self._name_of_family[family]}"
        if would_take:
            return f"{must}, which you did not get."
        if family in self._listed_families(student):
            return f"{must}, and no exchange for the two would help you."
        return f"{must}, which you did not list or cannot take."

    def _families_on_her_list(self, student: int) -> set[int]:
        """The courses of which she lists a section with seats."""
        entries, rules = self._market.entries, self._market.rules
        assert rules is not None
        sections = entries.course[entries.start[student] : entries.start[student + 1]]
        return set(rules.family[sections[entries.capacity[sections] > 0]].tolist())

    def _for_course(self, reason: str, course: int, level: int, came_too_late: bool) -> str:
        """Say why a student with this level of priority was kept out of the course."""
        seats, taken = int(self._market.capacity[course]), self._enrolled[course]
        if reason == "reserved":
            return "The seats that were left are reserved for other students."
        if taken < seats:
            return "It was open only to students with a higher priority than yours."
        went = "Its one seat went" if seats == 1 else f"All {seats:,} seats went"
        if self._pinned[course]:
            went = "The seats that were not assigned beforehand went"
        if Promise.GREATEST_TOTAL in self._promises:
            return f"{went} to other students, so as to make the total of all ratings greatest."
        if self._is_custom or (reason == "full" and not came_too_late):
            return f"{went} to other students."
        if Promise.SERIAL in self._promises:
            return f"{went} before your turn, which is set by {order_in_words(self._rsd_order)}."
        if Promise.DRAFTED in self._promises:
            order = "lottery" if self._rsd_order == "lottery" else f"{self._rsd_order} and lottery"
            return f"{went} before your turn came to pick it. Each pass goes by {order}."
        if Promise.FIRST_CHOICES in self._promises:
            return (
                f"{went} by place on the form, then priority, then lottery, before one reached you."
            )
        if self._lowest[course] <= level and Promise.HIGHEST_BIDS in self._promises:
            return f"{went} by priority, then bid, then lottery, before one reached you."
        if self._lowest[course] <= level:
            return f"{went} by priority, and among equals by lottery, before one reached you."
        why = self._standings.contrast(self._lowest[course], level, course)
        return f"{went} to a higher priority: {why}."

    def _over_budget(self, price: float, student: int, section: int, has_needs: bool) -> str:
        """Say that the section cost more than her budget, or more than it was worth to her.

        The only numbers are her budget, and what this section cost her with any seats that it
        shares.
        """
        budget, rules = self._budget[student], self._market.rules
        digits = _decimals_to_show(price, budget)
        had, cost = f"{budget:.{digits or 2}f}", f"{price:.{digits or 2}f}"
        it_cost = (
            "With the seats that it shares, it cost" if self._is_pooled[section] else "It cost"
        )
        if price > budget:
            among = "Among students with your priority, its" if self._by_cutoff else "Its"
            amounts = (
                f"{cost}, and you had {had}" if digits else f"just over the {had} that you had"
            )
            return f"{among} seats went by budget, which the lottery sets. {it_cost} {amounts}."
        if not digits:
            cost = "nearly all" if 2 * price > budget else "next to nothing" if price else "nothing"
        if has_needs or (rules is not None and rules.n_parts[section] > 1):
            others = "what must be taken with it" if has_needs else "the course's other parts"
            return (
                f"{it_cost} {cost} of your budget of {had}. With {others}, it was out of your "
                "reach, or would have cost you courses that you value more."
            )
        return (
            f"{it_cost} {cost} of your budget of {had}. To pay that, you would have had to give up "
            "courses that you value more."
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


def _decimals_to_show(price: float, budget: float) -> int | None:
    """The fewest decimals, from 2, at which the price looks like neither 0 nor the budget."""
    for decimals in range(2, MOST_DECIMALS + 1):
        shown = round(price, decimals)
        if shown != 0 and shown != round(budget, decimals):
            return decimals
    return None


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
        else:  # her pin rules out another part, which has a row above unless she refused it
            found.setdefault(key, (student, section, "no_fit", _LACKS_A_PART))
    return list(found.values())
