"""A larger stand-in: several copies of one, whose students take courses in each other's."""

import numpy as np

from pmp_ray.arrays import Ints, floats, ints
from pmp_ray.market.reservations import reserve
from pmp_ray.randomness import Seed
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import Enrollments, University


def enlarge(
    original: University, model: UtilityModel, copies: int, name: str
) -> tuple[University, UtilityModel]:
    """Join several copies of a university, and of its model, into one.

    Each copy has its own colleges. A college takes each outside course in a random copy.

    So every course meets the same demand as before, and the market is still connected.
    """
    n_students, n_courses, n_colleges = (
        len(original.students),
        len(original.courses),
        len(original.colleges),
    )
    n_departments, reservations = len(original.departments), original.reservations
    shift = Seed(0, "stand-in").stream("copies").integers(copies, size=(n_colleges, n_courses))
    shift[original.course_college, np.arange(n_courses)] = 0

    def numbered(values: Ints, count: int) -> Ints:
        """The values again for each copy, whose numbers begin `count` after the last copy's."""
        return ints((values + count * np.arange(copies)[:, None]).ravel())

    def named(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"{label}-{copy}" for copy in range(copies) for label in names)

    def moved(college: Ints, course: Ints) -> Ints:
        """For the students of each copy, this course's number in the copy where they take it."""
        copy = (np.arange(copies)[:, None] + shift[college, course]) % copies
        return ints((course + n_courses * copy).ravel())

    student, taken = original.enrollments
    # The copies of a student register one after another.
    rank_in_first_copy = ints(copies * (original.registration_rank - 1) + 1)
    university = University(
        name=name,
        synthetic=True,
        students=named(original.students),
        courses=named(original.courses),
        colleges=named(original.colleges),
        departments=named(original.departments),
        years=original.years,
        student_college=numbered(original.student_college, n_colleges),
        max_courses=np.tile(original.max_courses, copies),
        registration_rank=floats(numbered(rank_in_first_copy, 1)),
        course_college=numbered(original.course_college, n_colleges),
        course_department=numbered(original.course_department, n_departments),
        capacity=np.tile(original.capacity, copies),
        reservations=reserve(
            numbered(reservations.course, n_courses),
            np.tile(reservations.seats, copies),
            np.kron(np.eye(copies, dtype=np.bool_), reservations.admits_department),
            np.tile(reservations.admits_year, (copies, 1)),
            department=numbered(reservations.department, n_departments),
            year=np.tile(original.year, copies),
            n_courses=copies * n_courses,
        ),
        enrollments=Enrollments(
            numbered(student, n_students), moved(original.student_college[student], taken)
        ),
    )
    return university, UtilityModel(
        np.tile(model.theta, (copies, 1)),
        np.tile(model.gamma, (copies, copies)),
        np.tile(model.z, copies),
    )
