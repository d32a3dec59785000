"""Levels of priority in the registrar's own terms: years, departments, or numbers."""

import numpy as np

from pmp_ray.arrays import Floats, floats
from pmp_ray.engine.cell import OWN_PRIORITIES
from pmp_ray.market.market import Market
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.university.term import Term


def priority_numbers(term: Term, market: Market, structure: str) -> Floats:
    """Each level as results number it, from level 1. Holders get the next number."""
    numbers = term.own_priority_numbers
    if structure != OWN_PRIORITIES or numbers is None:
        return floats(1 + np.arange(market.priorities.n_levels))
    beyond = numbers[-1] + (1 if numbers[-1] >= numbers[0] else -1)
    return floats(np.append(numbers, [beyond] * market.has_holders))


class Standings:
    def __init__(self, term: Term, market: Market, structure: str) -> None:
        self._term, self._structure = term, structure
        self._numbers = priority_numbers(term, market, structure)
        self._holders = market.priorities.n_levels if market.has_holders else None
        self._parts = _parts_of_levels(term, market, structure) if structure in STRUCTURES else {}

    def of(self, level: int, course: int) -> str:
        """Such as "year 2, in ECON"."""
        if level == self._holders:
            return "earlier holders"
        if self._structure not in STRUCTURES:
            return self._numbered(level)
        year, is_favoured = self._parts[level]
        by_year = self._structure in ("year_first", "department_first", "year_only")
        words = [f"year {year}"] * by_year + [self._favoured(course)] * is_favoured
        return ", ".join(words) or "everyone"

    def contrast(self, theirs: int, hers: int, course: int) -> str:
        """Why the lowest level with a seat comes before hers."""
        if theirs == self._holders:
            return "those who kept theirs from the earlier round"
        if self._structure not in STRUCTURES:
            lowest, own = self._numbered(theirs), self._numbered(hers)
            return f"the last went to {lowest}, and you have {own}"
        (year, is_favoured), (her_year, is_she) = self._parts[theirs], self._parts[hers]
        favoured = self._favoured(course) if is_favoured else ""
        if is_favoured and not is_she and (self._structure != "year_first" or year == her_year):
            ahead = f"students {favoured} come first"
            within = f"in year {year} " * (self._structure == "year_first")
            return f"{within}{ahead}, and you are not one of them"
        who = f" {favoured}" * (is_favoured and self._structure == "department_first")
        return f"the last went to a student{who} in year {year}, and you are in year {her_year}"

    def _favoured(self, course: int) -> str:
        if course >= self._term.n_sections:
            return "whom one of its sections favours"
        if len(self._term.reservations.seats):
            return "eligible for its reserved seats"
        return f"in {self._term.departments[self._term.offering_department[course]]}"

    def _numbered(self, level: int) -> str:
        if self._structure != OWN_PRIORITIES:
            return f"priority level {level}"  # her rule's own numbers may be private
        if level == 1 and self._term.has_unlisted_priority:
            return "no listed priority"
        kind = "rank" if self._numbers[-1] < self._numbers[0] else "priority"
        return f"{kind} {self._numbers[level - 1]:.15g}"


def _parts_of_levels(term: Term, market: Market, structure: str) -> dict[int, tuple[int, bool]]:
    """Each level's year, and whether the course favours her. The first to claim a level has it."""
    seniority = np.arange(len(term.years)) if term.seniority is None else term.seniority
    n_years = int(seniority.max()) + 1
    wanting = set(market.year[market.entries.student].tolist())
    parts: dict[int, tuple[int, bool]] = {}
    for year in sorted(range(len(term.years)), key=lambda year: year not in wanting):
        for is_favoured in False, True:
            level = STRUCTURES[structure](seniority[year], is_favoured, n_years)
            parts.setdefault(int(level), (term.years[year], is_favoured))
    return parts
