"""Playing the draft or Boston again in plain Python, one course at a time."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from pmp_ray.audit.findings import Finding, about_entry
from pmp_ray.market.market import Market
from pmp_ray.market.rules import BITS_PER_WORD, CREDIT_ROUNDING, NO_COMPANION

Option = tuple[int, ...]  # the entries for one section of each part, and for their shared pools


class Replay:
    """The state of a mechanism as it is played again: the seats left, and who has taken what."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._course = market.entries.course.tolist()
        self._score = market.entries.score.tolist()
        self._open = (market.capacity - market.reservations.per_course()).tolist()
        self._reserved = market.reservations.seats.tolist()
        self._reservation_start = market.reservations.start.tolist()
        self._options = _options(market)
        self._part = market.part.tolist()
        self.taken: list[list[int]] = [[] for _ in range(market.n_students)]

    def best_option(self, student: int, leading: int | None = None) -> Option:
        """The open option that adds most for each course in it; empty if none adds anything.

        It comes with its corequisites. If a `leading` entry is given, that must be its first part.
        """
        best, best_gain = Option(), 0.0
        for course in self._options[student]:
            if leading is not None and course[0] != leading:
                continue
            for option in self._with_corequisites(student, course):
                gain = self._gain(student, option) / self.count_courses(option)
                if gain > best_gain and self._may_add(student, option):
                    best, best_gain = option, gain
        return best

    def count_courses(self, entries: Sequence[int]) -> int:
        return sum(self._part[entry] == 0 for entry in entries)

    def _with_corequisites(self, student: int, option: Option) -> Iterator[Option]:
        """Each way to add to the option the courses that it needs, within her limit."""
        rules = self._market.rules
        if rules is None or not len(rules.need_family):
            yield option
            return
        schedule = [*self.taken[student], *option]
        needed = {
            family
            for entry in option
            for family in rules.need_family[rules.need_start[entry] : rules.need_start[entry + 1]]
        }
        lacking = needed - {rules.family[self._course[entry]] for entry in schedule}
        has_room = self.count_courses(schedule) < self._market.entries.max_courses[student]
        if not lacking:
            yield option
        elif has_room and self._may_add(student, option):
            for other in self._options[student]:
                if rules.family[self._course[other[0]]] == min(lacking):
                    yield from self._with_corequisites(student, (*option, *other))

    def take(self, student: int, option: Option) -> None:
        """Give her the option's seats: reserved ones where she is eligible, or else open ones."""
        for entry in option:
            reservation = self._reservation(student, entry)
            if reservation is None:
                self._open[self._course[entry]] -= 1
            else:
                self._reserved[reservation] -= 1
        self.taken[student] += option

    def unexplained(self, held: set[int], problem: str) -> list[Finding]:
        """A finding for each of the `held` entries that nobody has taken here."""
        entries = sorted(held.difference(*self.taken))
        return [about_entry(self._market, entry, problem) for entry in entries]

    def _reservation(self, student: int, entry: int) -> int | None:
        """The course's first reservation that has a seat left and admits her, if any does."""
        course = self._course[entry]
        start = self._reservation_start
        for reservation in range(start[course], start[course + 1]):
            has_seat = self._reserved[reservation] != 0
            if has_seat and self._market.reservations.admits(reservation, student):
                return reservation
        return None

    def _gain(self, student: int, option: Option) -> float:
        """What the option adds to the score of her schedule, with its pair adjustments."""
        rules = self._market.rules
        gain = 0.0
        schedule = list(self.taken[student])
        for entry in option:
            gain += self._score[entry]
            if rules is not None:
                pairs = range(rules.pair_start[entry], rules.pair_start[entry + 1])
                completed = [pair for pair in pairs if rules.pair_entry[pair] in schedule]
                gain += sum(rules.pair_adjustment[pair] for pair in completed)
                schedule.append(entry)
        return gain

    def _may_add(self, student: int, option: Option) -> bool:
        """Whether the option has seats for her, clashes with nothing, and fits her credit limit."""
        taken = self.taken[student]
        for entry in option:
            has_seat = (
                self._open[self._course[entry]] or self._reservation(student, entry) is not None
            )
            if entry in taken or not has_seat:
                return False
        rules = self._market.rules
        if rules is None:
            return True
        schedule = [*taken, *option]
        first_entry = int(self._market.entries.start[student])
        for entry, other in itertools.product(option, schedule):
            word, bit = divmod(other - first_entry, BITS_PER_WORD)
            if int(rules.excludes[rules.row[entry] + word]) >> bit & 1:
                return False
        credits = sum(rules.credits[self._course[entry]] for entry in schedule)
        return bool(credits <= rules.max_credits[student] + CREDIT_ROUNDING)


def _options(market: Market) -> list[list[Option]]:
    """For each student, every way to take one course."""
    entries, rules = market.entries, market.rules
    if rules is None:
        ends = itertools.pairwise(entries.start.tolist())
        return [[(entry,) for entry in range(first, end)] for first, end in ends]
    sections = defaultdict[tuple[int, int, int], list[int]](list)
    for entry in np.flatnonzero(market.is_section).tolist():
        course = entries.course[entry]
        sections[entries.student[entry], rules.family[course], rules.n_parts[course]].append(entry)
    options: list[list[Option]] = [[] for _ in range(market.n_students)]
    for (student, _, n_parts), family_entries in sections.items():
        parts = [
            [entry for entry in family_entries if market.part[entry] == part]
            for part in range(n_parts)
        ]
        for chosen in itertools.product(*parts):
            pools = [int(rules.companion[entry]) for entry in chosen]
            options[student].append((*chosen, *(pool for pool in pools if pool != NO_COMPANION)))
    return options
