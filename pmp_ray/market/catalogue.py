"""The schedule rules as they are stated: of the courses, and of the students."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs, ints

# Above every element of `Ints`, so `first * KEY_BASE + second` is different for every pair.
KEY_BASE = 2**32
NO_PAIRS, NO_NUMBERS = np.zeros((0, 2), np.int32), np.zeros(0, np.int32)
NO_BITS = np.zeros(0, np.int64)
NO_POOL = -1


class Catalogue(NamedTuple):
    """What is known of the market's courses, whoever takes them."""

    family: Ints
    credits: Floats
    # Course c meets at `meetings[meeting_start[c]:meeting_start[c + 1]]`: minutes of the week.
    meeting_start: Ints
    meetings: Ints  # meetings × (begin, end)
    conflicts: Ints  # pairs × 2, of families
    # Meetings × (first day, last day): two clash only if these overlap too. Empty if all do.
    running: Ints = NO_PAIRS
    # Of each course. Both are empty if no family has two parts and no seats are shared.
    part: Ints = NO_NUMBERS
    pool: Ints = NO_NUMBERS  # the shared pool that it also draws on, or NO_POOL
    unlinked: Ints = NO_PAIRS  # pairs × 2, of sections of one family that may not go together
    corequisites: Ints = NO_PAIRS  # pairs × (course, a family that must be taken with it)
    # Of each meeting, a bit for each week: two clash only if they share one. Empty if all do.
    weeks: Longs = NO_BITS

    def in_full(self) -> "Catalogue":
        """The same catalogue, with a `part` and a `pool` for each course even if none was given."""
        if len(self.part):
            return self
        return self._replace(
            part=np.zeros_like(self.family), pool=np.full_like(self.family, NO_POOL)
        )

    def n_parts(self) -> Ints:
        """For each course, how many parts its family has: 2 for a lecture with a lab."""
        count = np.zeros(self.family.max(initial=0) + 1, np.int32)
        np.maximum.at(count, self.family, self.in_full().part + 1)
        return ints(count[self.family])


class Wishes(NamedTuple):
    """What students say beyond one utility for each course."""

    max_credits: Floats
    required: Ints  # pairs × (student, course)
    # Adjustments × (student, course, course). A course twice has an adjustment with her pins.
    pairs: Ints
    adjustment: Floats
    exempt: Ints = NO_PAIRS  # pairs × (student, a corequisite that she has, and so does not need)


def no_rules(n_students: int, n_courses: int) -> tuple[Catalogue, Wishes]:
    """A catalogue and wishes that rule nothing out. Each course is a family by itself."""
    family, no_meetings = ints(np.arange(n_courses)), np.zeros(n_courses + 1, np.int32)
    return (
        Catalogue(family, np.zeros(n_courses), no_meetings, NO_PAIRS, NO_PAIRS),
        Wishes(np.full(n_students, np.inf), NO_PAIRS, np.zeros((0, 3), np.int32), np.zeros(0)),
    )


def pair_keys(first: Ints, second: Ints) -> Longs:
    """One number for each pair, which sorts as the pairs do."""
    return first.astype(np.int64) * KEY_BASE + second
