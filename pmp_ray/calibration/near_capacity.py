"""Courses near their capacity, where luck decides whether the observed term filled them.

Appendix C takes a course's being full or not as given. Each function here keeps that luck from
biasing the fit, and changes nothing for a course that is far from the margin.
"""

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.university.hall import capacities_needed
from pmp_ray.university.registration.moments import tally_for
from pmp_ray.university.university import University


def simulated_capacity(university: University, reserved_seats: Ints) -> Ints:
    """The capacities to simulate with. A course that never closed to anyone gets no limit.

    To the end of the term it had a seat for anyone who came, so its capacity played no part in the
    data. Left in, it would cut off the simulated terms with more demand, and the fit would make up
    for them with too high a z.
    """
    spare = capacities_needed(university, reserved_seats) < university.capacity
    return ints(university.capacity + len(university.students) * spare)


def allowances(university: University, empty_seats: Floats, has_taste: bool = False) -> Floats:
    """Colleges × moments: the gap that each college's full courses leave if they only just filled.

    Such a course has no empty seat in the data, but some in the mean of the simulated terms, even
    at its true z. With q seats and a Poisson demand of mean q, that is √(q/2π). Empty seats beyond
    that number get no allowance, and count against the model.
    """
    tally = tally_for(university, has_taste)
    allowed = np.minimum(empty_seats, np.sqrt(university.capacity / (2 * np.pi))) * tally.by_rank
    student, course = university.enrollments
    college = university.course_college[course]
    share = allowed[course] / university.enrolled[course]
    gap = np.zeros((len(university.colleges), tally.n_moments))
    for moment in tally.group[student], tally.pair[student] + college:
        np.add.at(gap, (college, moment), share)
    if has_taste:
        is_favoured = tally.is_favoured[tally.subgroup[student], course]
        np.add.at(gap[:, -1], college, share * is_favoured)
    return floats(gap)
