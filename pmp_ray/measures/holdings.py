"""An allocation's seats alone, indexed by student and by course."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, ints, starts
from pmp_ray.market.allocation import Allocation


class Holdings(NamedTuple):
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
    entry = ints(np.flatnonzero(held))
    by_course = entries.by_course[held[entries.by_course]]
    course_start = starts(np.bincount(entries.course[entry], minlength=market.n_courses))
    course = entries.course[by_course]
    # The market lists each course's highest priority first, so reverse each course's run.
    by_course = by_course[
        course_start[course] + course_start[course + 1] - 1 - np.arange(len(entry))
    ]
    return Holdings(
        start=starts(np.bincount(entries.student[entry], minlength=market.n_students)),
        entry=entry,
        course=entries.course[entry],
        share=allocation.share[entry],
        course_start=course_start,
        holder=entries.student[by_course],
        holder_priority=entries.priority[by_course],
    )
