"""In a later round, who may keep her seat where there are now fewer than were given out."""

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools, Floats, Ints, ints, order_of_distinct
from pmp_ray.market.catalogue import Catalogue, pair_keys
from pmp_ray.market.priorities import Priorities


def seats_kept(
    student: Ints, course: Ints, pool: Ints, capacity: Ints, priorities: Priorities, luck: Ints
) -> tuple[Ints, Ints]:
    """Those of these seats that still fit, by priority and then luck, with their shared pools."""

    def fits(student: Ints, course: Ints) -> Bools:
        """Whether each seat is within its course's capacity, counting from the highest claim."""
        order = np.lexsort((-luck[student], -priorities.of(student, course), course))
        place = np.arange(len(order)) - np.searchsorted(course[order], course[order])
        return np.asarray((place < capacity[course[order]])[order_of_distinct(order)])

    kept = fits(student, course)
    in_pool = kept & (pool[course] >= 0)
    kept[in_pool] = fits(student[in_pool], pool[course][in_pool])
    in_pool &= kept
    kept_students = np.append(student[kept], student[in_pool])
    kept_courses = np.append(course[kept], pool[course][in_pool])
    return ints(kept_students), ints(kept_courses)


def can_complete(
    student: Ints, course: Ints, utility: Floats, catalogue: Catalogue, capacity: Ints, exempt: Ints
) -> Bools:
    """For each preference, whether she accepts a section with seats in every part of its course.

    The same must hold for each of its corequisites, unless she is `exempt`.
    """
    in_full = catalogue.in_full()
    has_seats = (capacity > 0) & ((in_full.pool < 0) | (capacity[in_full.pool] > 0))
    is_usable = has_seats[course] & (utility > 0)
    family = in_full.family[course]
    preferences = pd.DataFrame({"student": student, "course": course}).reset_index(names="row")
    needs = preferences.merge(pd.DataFrame(catalogue.corequisites, columns=["course", "family"]))
    needed = pair_keys(ints(needs["student"]), ints(needs["family"]))
    is_exempt = np.isin(needed, pair_keys(*exempt.T))
    while True:
        parts = pd.Series(in_full.part[course]).where(is_usable)
        parts_on_offer = parts.groupby([student, family]).transform("nunique").to_numpy()
        is_complete: Bools = parts_on_offer == catalogue.n_parts()[course]
        is_met = is_exempt | np.isin(needed, pair_keys(student, family)[is_complete])
        blocked = needs["row"].to_numpy()[~is_met]
        if not is_usable[blocked].any():
            is_complete[blocked] = False
            return is_complete
        is_usable[blocked] = False
