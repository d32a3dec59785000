"""Who would really take a seat in each full section, in the order to offer it."""

import numpy as np

from pmp_ray.arrays import Ints, ints
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.measures.violations import has_room, wanted_entries


def waiting_entries(allocation: Allocation, lottery: Lottery) -> Ints:
    """The entries of students whose schedules a seat in a full section would improve.

    They are sorted by section, then by priority, then by luck.

    A section is full if it or its shared pool is. For the course's other parts and its corequisites
    she must hold a seat or find one empty. But where several of those are full throughout, one
    student who leaves frees a seat in each, so she waits for them all.
    """
    market, entries, held = allocation.market, allocation.market.entries, allocation.share > 0
    is_offered = market.capacity[entries.course] > 0
    is_offered &= market.of_companion(is_offered, True)
    is_open = held | has_room(allocation)
    is_open &= market.of_companion(is_open, True)
    waiting = wanted_entries(allocation, is_offered & ~is_open, is_open)
    rules = market.rules
    if rules is not None and (market.part.max(initial=0) > 0 or len(rules.need_family)):
        family = entries.student.astype(np.int64) * market.n_courses + rules.family[entries.course]
        _, part = np.unique(family * (market.part.max() + 2) + market.part, return_inverse=True)
        open_sections_in_part = np.bincount(part, is_open)[part]
        is_shut = is_offered & (open_sections_in_part == 0)
        waiting |= wanted_entries(allocation, is_shut & ~waiting, is_open | is_shut)
    found = np.flatnonzero(waiting)
    luck = lottery.number[entries.student[found]]
    return ints(found[np.lexsort((-luck, -entries.priority[found], entries.course[found]))])
