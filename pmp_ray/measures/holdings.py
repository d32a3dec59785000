"""An allocation's seats alone, indexed by student and by course."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, ints, starts
from pmp_ray.market.allocation import Allocation


class Holdings(NamedTuple):
    # By student.
    start: Ints
    entry: Ints
    course: Ints
    share: Floats
    # By course, the lowest priority first.
    course_start: Ints
    holder: Ints
    holder_priority: Ints


def holdings_of(allocation: Allocation) -> Holdings:
    market, entries, held = allocation.market, allocation.market.entries, allocation.share > 0
    entry = ints(np.flatnonzero(held))
    by_course = entries.by_course[held[entries.by_course]]
    course_start = starts(np.bincount(entries.course[entry], minlength=market.n_courses))
    course = entries.course[by_course]
    by_course = by_course[
        course_start[course] + course_start[course + 1] - 1 - np.arange(len(entry))
    ]
    return Holdings(
        starts(np.bincount(entries.student[entry], minlength=market.n_students)),
        entry,
        entries.course[entry],
        allocation.share[entry],
        course_start,
        entries.student[by_course],
        entries.priority[by_course],
    )
