"""A larger stand-in: several copies of one, whose students take courses in each other's."""

import numpy as np

from pmp_ray.arrays import Ints, floats, ints
from pmp_ray.market.reservations import reserve
from pmp_ray.randomness import Seed
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import Enrollments, University


def enlarge(
    one: University, model: UtilityModel, copies: int, name: str
) -> tuple[University, UtilityModel]:
    """Each copy has its own colleges. A college takes each outside course in a random copy.

    So every course meets the same demand as before, and the market is still connected.
    """
    n_students, n_courses, n_colleges = len(one.students), len(one.courses), len(one.colleges)
    n_departments, reservations = len(one.departments), one.reservations
    shift = Seed(0, "stand-in").stream("copies").integers(copies, size=(n_colleges, n_courses))
    shift[one.course_college, np.arange(n_courses)] = 0

    def numbered(values: Ints, count: int) -> Ints:
        return ints((values + count * np.arange(copies)[:, None]).ravel())

    def named(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"{label}-{copy}" for copy in range(copies) for label in names)

    def moved(college: Ints, course: Ints) -> Ints:
        copy = (np.arange(copies)[:, None] + shift[college, course]) % copies
        return ints((course + n_courses * copy).ravel())

    student, taken = one.enrollments
    university = University(
        name=name,
        synthetic=True,
        students=named(one.students),
        courses=named(one.courses),
        colleges=named(one.colleges),
        departments=named(one.departments),
        years=one.years,
        student_college=numbered(one.student_college, n_colleges),
        max_courses=np.tile(one.max_courses, copies),
        registration_rank=floats(numbered(ints(copies * (one.registration_rank - 1) + 1), 1)),
        course_college=numbered(one.course_college, n_colleges),
        course_department=numbered(one.course_department, n_departments),
        capacity=np.tile(one.capacity, copies),
        reservations=reserve(
            numbered(reservations.course, n_courses),
            np.tile(reservations.seats, copies),
            np.kron(np.eye(copies, dtype=np.bool_), reservations.admits_department),
            np.tile(reservations.admits_year, (copies, 1)),
            department=numbered(reservations.department, n_departments),
            year=np.tile(one.year, copies),
            n_courses=copies * n_courses,
        ),
        enrollments=Enrollments(
            numbered(student, n_students), moved(one.student_college[student], taken)
        ),
    )
    return university, UtilityModel(
        np.tile(model.theta, (copies, 1)),
        np.tile(model.gamma, (copies, copies)),
        np.tile(model.z, copies),
    )
