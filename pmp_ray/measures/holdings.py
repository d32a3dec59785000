"""An allocation's seats alone, indexed by student and by course."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints, starts
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import Entries


class Holdings(NamedTuple):
    """The seats that were given out, listed once by student and once by course."""

    # Student s holds the seats `start[s]:start[s + 1]`.
    start: Ints
    entry: Ints
    course: Ints
    share: Floats
    # Course c's holders are `course_start[c]:course_start[c + 1]`, the lowest priority first.
    course_start: Ints
    holder: Ints
    holder_priority: Ints


def holdings_of(allocation: Allocation) -> Holdings:
    market, entries, held = allocation.market, allocation.market.entries, allocation.share > 0
    entry = np.flatnonzero(held)
    course_start = np.zeros_like(entries.course_start)
    by_course = np.zeros(len(entry) + 1, np.int32)
    _list_by_course(entries, held, course_start, by_course)
    return Holdings(
        start=starts(np.bincount(entries.student[entry], minlength=market.n_students)),
        entry=ints(entry),
        course=entries.course[entry],
        share=allocation.share[entry],
        course_start=course_start,
        holder=entries.student.take(by_course[:-1]),
        holder_priority=entries.priority.take(by_course[:-1]),
    )


@kernel
def _list_by_course(entries: Entries, held: Bools, course_start: Ints, by_course: Ints) -> None:
    """Fill the last two arrays with the held entries. `by_course` needs one spare place."""
    count = 0
    for course in range(len(entries.capacity)):
        # The market lists each course's highest priority first, so go backwards.
        for place in range(
            entries.course_start[course + 1] - 1, entries.course_start[course] - 1, -1
        ):
            by_course[count] = entries.by_course[place]
            count += held[entries.by_course[place]]
        course_start[course + 1] = count
