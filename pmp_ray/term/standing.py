"""Levels of priority in the registrar's own terms: years, departments, or numbers."""

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.engine.cell import OWN_PRIORITIES
from pmp_ray.market.market import Market
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.university.term import Term


def priority_numbers(term: Term, market: Market, structure: str) -> Floats:
    """The number that results show for each level of priority, the lowest level first.

    In a later round, the holders' level gets the next number beyond the others.
    """
    numbers = term.own_priority_numbers
    if structure != OWN_PRIORITIES or numbers is None:
        return floats(1 + np.arange(market.priorities.n_levels))
    if not market.has_holders:
        return floats(np.array(numbers))
    direction = 1 if numbers[-1] >= numbers[0] else -1  # ranks fall as priority rises
    return floats(np.append(numbers, numbers[-1] + direction))


class Standings:
    """Puts levels of priority into words, for the tables and for students' explanations."""

    def __init__(self, term: Term, market: Market, structure: str) -> None:
        self._term = term
        self._structure = structure
        self._numbers = priority_numbers(term, market, structure)
        self._holders = market.priorities.n_levels if market.has_holders else None
        self._parts = _parts_of_levels(term, market, structure) if structure in STRUCTURES else {}

    def of(self, level: int, course: int) -> str:
        """Who has this level of priority in the course, such as "year 2, in ECON"."""
        if level == self._holders:
            return "earlier holders"
        if self._structure not in STRUCTURES:
            return self._numbered(level)
        year, is_favoured = self._parts[level]
        words = []
        if self._structure in ("year_first", "department_first", "year_only"):
            words.append(f"year {year}")
        if is_favoured:
            words.append(self._favoured(course))
        return ", ".join(words) or "everyone"

    def contrast(self, theirs: int, hers: int, course: int) -> str:
        """Say why `theirs`, the lowest level with a seat in the course, comes before `hers`."""
        if theirs == self._holders:
            return "those who kept theirs from the earlier round"
        if self._structure not in STRUCTURES:
            return f"the last went to {self._numbered(theirs)}, and you have {self._numbered(hers)}"
        year, is_favoured = self._parts[theirs]
        her_year, she_is_favoured = self._parts[hers]
        favoured = self._favoured(course) if is_favoured else ""
        is_year_first = self._structure == "year_first"
        if is_favoured and not she_is_favoured and (not is_year_first or year == her_year):
            reason = f"students {favoured} come first, and you are not one of them"
            return f"in year {year} {reason}" if is_year_first else reason
        who = "a student"
        if is_favoured and self._structure == "department_first":
            who = f"a student {favoured}"
        return f"the last went to {who} in year {year}, and you are in year {her_year}"

    def _favoured(self, course: int) -> str:
        """Words for the students whom the course favours."""
        if course >= self._term.n_sections:
            return "whom one of its sections favours"
        if len(self._term.reservations.seats):
            return "eligible for its reserved seats"
        return f"in {self._term.departments[self._term.offering_department[course]]}"

    def _numbered(self, level: int) -> str:
        """Words for a level that comes from the user's table or rule."""
        if self._structure != OWN_PRIORITIES:
            return f"priority level {level}"  # her rule's own numbers may be private
        if level == 1 and self._term.has_unlisted_priority:
            return "no listed priority"
        kind = "rank" if self._numbers[-1] < self._numbers[0] else "priority"
        return f"{kind} {self._numbers[level - 1]:.15g}"


def _parts_of_levels(term: Term, market: Market, structure: str) -> dict[int, tuple[int, bool]]:
    """For each level: its year, and whether it is that of the students whom a course favours.

    Where several share a level, the first describes it. Years in which someone wants a course are
    tried first.
    """
    seniority = np.arange(len(term.years)) if term.seniority is None else term.seniority
    n_years = int(seniority.max()) + 1
    years_with_requests = set(market.year[market.entries.student].tolist())
    parts: dict[int, tuple[int, bool]] = {}
    for year in sorted(range(len(term.years)), key=lambda year: year not in years_with_requests):
        for is_favoured in False, True:
            level = STRUCTURES[structure](seniority[year], is_favoured, n_years)
            parts.setdefault(int(level), (term.years[year], is_favoured))
    return parts
