"""Which courses favour which students, as a table that the utility model can add a taste to."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Ints, ints, owners
from pmp_ray.university.university import University


class Favour(NamedTuple):
    """Whom each course favours.

    A *subgroup* is the students of one college, year and department. They are favoured alike, and
    have the same utility before noise.
    """

    subgroup: Ints  # of each student
    group: Ints  # of each subgroup
    is_favoured: Bools  # subgroups × courses


def favour_in(university: University) -> Favour:
    """Whom each course favours, exactly as in the built-in structures of priority.

    That is those who are eligible for one of its announced reservations, or, in a university with
    no reservations, its own department. A table of `priorities` plays no part.
    """
    # Under this structure, a department and year has an exception just where it is favoured.
    priorities = university.structured("department_only")
    by_cohort = np.zeros((len(priorities.base), priorities.n_courses), np.bool_)
    by_cohort[owners(priorities.start), priorities.course] = True
    key = priorities.group.astype(np.int64) * university.n_groups + university.group
    keys, subgroup = np.unique(key, return_inverse=True)
    cohort, group = np.divmod(keys, university.n_groups)
    return Favour(ints(subgroup), ints(group), by_cohort[cohort])
