"""Schedules outside the market, one seat at a time: pinned seats, and those that `fill` gives."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product

from pmp_ray.arrays import group_by
from pmp_ray.market.catalogue import NO_POOL
from pmp_ray.university.term import Term

NO_SECTION = -1
# It gives those of a part's sections that may be used, in the order to try them.
Offered = Callable[[list[int]], list[int]]


class Planner:
    """Says which sections can go together, and completes a schedule with a course's other parts.

    It reads the catalogue for itself, and shares no code with the market's rules.
    """

    def __init__(self, term: Term) -> None:
        self._catalogue = catalogue = term.catalogue.in_full()
        self.family = catalogue.family.tolist()
        self._course = term.course_of.tolist()
        self.part = catalogue.part.tolist()
        self.pool = catalogue.pool.tolist()
        self.credits = catalogue.credits.tolist()
        self._start, self._order = group_by(catalogue.family, max(self.family) + 1)
        self._conflicts = set(map(frozenset, catalogue.conflicts.tolist()))
        self._unlinked = set(map(frozenset, catalogue.unlinked.tolist()))
        self._exempt = set(map(tuple, term.wishes.exempt.tolist()))
        self._needs: dict[int, list[int]] = {}
        for section, family in catalogue.corequisites.tolist():
            self._needs.setdefault(section, []).append(family)
        self.why_not_both = cache(self._why_not_both)
        self.parts = cache(self._parts)

    def _parts(self, family: int) -> list[list[int]]:
        """The sections of each part of a course."""
        sections = self._order[self._start[family] : self._start[family + 1]].tolist()
        n_parts = max(self.part[section] for section in sections) + 1
        return [
            [section for section in sections if self.part[section] == part]
            for part in range(n_parts)
        ]

    def _why_not_both(self, one: int, other: int) -> str | None:
        """Why she cannot take both sections, or None if she can.

        The reason is worded to stand between the two sections' names.
        """
        if (self.family[one], self.part[one]) == (self.family[other], self.part[other]):
            return "is an alternative to"
        if self._course[one] == self._course[other] and self.family[one] != self.family[other]:
            return "is of another format than"
        if frozenset((one, other)) in self._unlinked:
            return "is not linked to"
        if frozenset((self.family[one], self.family[other])) in self._conflicts:
            return "conflicts with"
        if self.pool[one] == self.pool[other] != NO_POOL:
            return "shares its seats with"
        start = self._catalogue.meeting_start
        times = self._catalogue.meetings
        days, weeks = self._catalogue.running, self._catalogue.weeks
        for mine, theirs in product(range(*start[one : one + 2]), range(*start[other : other + 2])):
            both = [mine, theirs]
            times_overlap = max(times[both, 0]) < min(times[both, 1])
            share_a_week = not len(weeks) or weeks[mine] & weeks[theirs]
            if (
                times_overlap
                and share_a_week
                and (not len(days) or max(days[both, 0]) <= min(days[both, 1]))
            ):
                return "clashes with"
        return None

    def in_the_way(self, schedule: Sequence[int], section: int) -> int:
        """A section of her schedule that this one cannot go with, or `NO_SECTION`."""
        return next((held for held in schedule if self.why_not_both(section, held)), NO_SECTION)

    def seats(self, section: int) -> list[int]:
        """The section, and its shared pool if it has one."""
        return [section] if self.pool[section] == NO_POOL else [section, self.pool[section]]

    def load(self, schedule: Sequence[int]) -> int:
        """The number of courses in a schedule. A lecture and its lab are one."""
        return len({self.family[section] for section in schedule})

    def weight(self, schedule: Sequence[int]) -> float:
        """The credits of a schedule."""
        return float(sum(self.credits[section] for section in schedule))

    def needs(self, student: int, section: int) -> list[int]:
        """The section's corequisites, but for those that she has completed."""
        families = self._needs.get(section, [])
        return [family for family in families if (student, family) not in self._exempt]

    def lacking(self, student: int, schedule: Sequence[int], sections: Sequence[int]) -> list[int]:
        """The corequisites that these sections need, and that her schedule does not have."""
        held = {self.family[section] for section in schedule}
        needed = {family for section in sections for family in self.needs(student, section)}
        return sorted(needed - held)

    def complete(
        self, schedule: list[int], family: int, credits: float, offered: Offered
    ) -> list[int] | None:
        """The first of the `completions`, if there is any."""
        return next(self.completions(schedule, family, credits, offered), None)

    def completions(
        self, schedule: list[int], family: int, credits: float, offered: Offered
    ) -> Iterator[list[int]]:
        """Each way to give her schedule a section for each part of the course that it lacks.

        `credits` is the most that the whole schedule may have.
        """
        if self.weight(schedule) > credits:
            return
        missing = [sections for sections in self.parts(family) if not set(sections) & set(schedule)]
        if not missing:
            yield schedule
            return
        for section in offered(min(missing, key=len)):
            if self.in_the_way(schedule, section) == NO_SECTION:
                yield from self.completions([*schedule, section], family, credits, offered)


def schedules_of(seats: Sequence[Sequence[int]], n_sections: int) -> dict[int, list[int]]:
    """Each student's sections, from (student, offering) pairs."""
    schedules: dict[int, list[int]] = {}
    for student, offering in seats:
        if offering < n_sections:
            schedules.setdefault(student, []).append(offering)
    return schedules
