"""Whether a university's data can tell δ, the taste for the courses that favour a student."""

import numpy as np

from pmp_ray.arrays import Ints, ints
from pmp_ray.errors import InputError
from pmp_ray.university.favour import Favour, favour_in
from pmp_ray.university.university import University


def check_taste(university: University) -> None:
    """Refuse a university in which θ, γ and z could stand in for any δ."""
    favour = favour_in(university)
    if not favour.is_favoured.any():
        cause = "no course favours any student"
    elif favour.is_favoured.all():
        cause = "every course favours every student"
    elif _is_additive(university, favour):
        cause = "whom a course favours follows from the colleges, the year and the course alone"
    else:
        return
    if len(university.reservations.seats):
        rule = "A course favours those who are eligible for one of its reservations."
        remedy = "Give students a department, and name departments in the reservations table"
    else:
        rule = "With no reservations, a course favours the students of its own department."
        remedy = "Give both students and courses a department column, finer than the college"
    raise InputError(
        f"eligibility_taste: {cause}, so the enrolments cannot tell a taste from θ, γ and z. "
        f"{rule} {remedy}, or leave out eligibility_taste."
    )


def _is_additive(university: University, favour: Favour) -> bool:
    """Whether the table of favour is itself some θ + γ + z.

    Two subgroups of one college then differ by the same in every course, which is a θ. And any two
    differ by the same in all the courses of one college, which is a γ.
    """
    table = favour.is_favoured.astype(np.int8)
    college = favour.group // len(university.years)
    if (table != table[_first_with_same(favour.group)]).any():
        return False  # the model has nothing else that tells a group's departments apart
    within_college = table - table[_first_with_same(college)]
    if (within_college != within_college[:, :1]).any():
        return False
    from_first = table - table[0]
    return bool((from_first == from_first[:, _first_with_same(university.course_college)]).all())


def _first_with_same(key: Ints) -> Ints:
    """For each position, the first position that has the same key."""
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return ints(first[inverse])
