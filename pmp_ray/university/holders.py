"""In a later round, who may keep her seat where there are now fewer than were given out."""

import numpy as np

from pmp_ray.arrays import Bools, Ints, ints
from pmp_ray.market.priorities import Priorities


def seats_kept(
    student: Ints, course: Ints, pool: Ints, capacity: Ints, priorities: Priorities, luck: Ints
) -> tuple[Ints, Ints]:
    """Those of these seats that still fit, by priority and then luck, with their shared pools."""

    def fits(student: Ints, course: Ints) -> Bools:
        order = np.lexsort((-luck[student], -priorities.of(student, course), course))
        place = np.arange(len(order)) - np.searchsorted(course[order], course[order])
        return np.asarray((place < capacity[course[order]])[np.argsort(order)])

    kept = fits(student, course)
    shares = kept & (pool[course] >= 0)
    kept[shares] = fits(student[shares], pool[course][shares])
    shares &= kept
    return ints(np.append(student[kept], student[shares])), ints(
        np.append(course[kept], pool[course][shares])
    )
