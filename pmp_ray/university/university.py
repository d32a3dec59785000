"""A university in one term: its students, courses, reservations and enrolments."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, ints
from pmp_ray.market.priorities import Priorities, structured_priorities
from pmp_ray.market.reservations import Reservations

NO_LIMIT_GIVEN = -1


class Enrollments(NamedTuple):
    """The seats taken in a term: a student and a course for each."""

    student: Ints
    course: Ints


@dataclass(frozen=True, eq=False)
class University:
    """One term of a university's records.

    Students, courses, colleges, departments and years are numbered by their place in the names.

    A *group* is a college and a year, numbered `college × years + year`. The utility model tells
    students apart by group alone.
    """

    name: str
    synthetic: bool
    students: tuple[str, ...]
    courses: tuple[str, ...]
    colleges: tuple[str, ...]
    departments: tuple[str, ...]
    years: tuple[int, ...]  # ascending
    student_college: Ints
    max_courses: Ints  # of each student, or NO_LIMIT_GIVEN
    registration_rank: Floats  # from 1; NaN where unknown
    course_college: Ints
    course_department: Ints  # -1 for none
    capacity: Ints
    reservations: Reservations  # as announced; it also holds each student's department and year
    enrollments: Enrollments
    # groups × courses: how likely each course is to be considered, if not by this term's seats.
    choice_weights: Floats | None = None
    priorities: Priorities | None = None  # from its own table, in place of a structure

    @property
    def year(self) -> Ints:
        return self.reservations.year

    @property
    def n_groups(self) -> int:
        return len(self.colleges) * len(self.years)

    @property
    def group(self) -> Ints:
        return ints(self.student_college * len(self.years) + self.year)

    @property
    def group_sizes(self) -> Floats:
        """Students, as colleges × years."""
        sizes = np.bincount(self.group, minlength=self.n_groups)
        return floats(sizes.reshape(len(self.colleges), len(self.years)))

    @property
    def enrolled(self) -> Ints:
        return ints(np.bincount(self.enrollments.course, minlength=len(self.courses)))

    def seats_by_group(self) -> Floats:
        """Seats taken, as groups × courses."""
        cell = self.group[self.enrollments.student].astype(np.int64) * len(self.courses)
        seats = np.bincount(
            cell + self.enrollments.course, minlength=self.n_groups * len(self.courses)
        )
        return floats(seats.reshape(self.n_groups, -1))

    def with_requests(self, requests: Enrollments) -> "University":
        """The university, with choice sets that follow these requests.

        A course's weight for a group is how many of the group asked for it, or have a seat in it.
        """
        pairs = np.unique(np.hstack([requests, self.enrollments]), axis=1)
        wanting = replace(self, enrollments=Enrollments(*pairs)).seats_by_group()
        return replace(self, choice_weights=wanting)

    def by_college(self, seats_by_group: Floats) -> Floats:
        """Sum groups × courses to colleges × years × the courses' colleges."""
        totals = [
            np.bincount(self.course_college, row, len(self.colleges)) for row in seats_by_group
        ]
        return floats(totals).reshape(len(self.colleges), len(self.years), -1)

    def structured(self, structure: str) -> Priorities:
        """The priorities that one of the built-in structures gives in this university."""
        return structured_priorities(structure, self.reservations, self.course_department)

    def limits(self, default: int) -> Ints:
        """Each student's largest schedule: her own limit, or `default` if she has none."""
        return limits_or(self.max_courses, default)

    def describe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        by_year = map(int, self.group_sizes.sum(axis=0))
        return {
            "name": self.name,
            "synthetic": self.synthetic,
            "students": len(self.students),
            "courses": len(self.courses),
            "students_by_year": dict(zip(map(str, self.years), by_year, strict=True)),
            "fingerprint": self.fingerprint(),
        }

    def fingerprint(self) -> str:
        """A hash of all that results can depend on."""
        labels = ("name", "synthetic")
        parts = [value for name, value in vars(self).items() if name not in labels]
        # Leaving out what is absent lets a later optional field keep old fingerprints.
        return fingerprint([part for part in parts if part is not None])


def limits_or(max_courses: Ints, default: int) -> Ints:
    """Each student's largest schedule: her own limit where she has one."""
    return ints(np.where(max_courses == NO_LIMIT_GIVEN, default, max_courses))


def fingerprint(parts: list[Any]) -> str:
    """A short hash of these values. Arrays count by shape and content, whatever their type."""
    digest = hashlib.sha256()
    for part in parts:
        for piece in part if hasattr(part, "_fields") else [part]:
            if isinstance(piece, np.ndarray):
                digest.update(repr(piece.shape).encode() + piece.astype("<f8").tobytes())
            else:
                digest.update(repr(piece).encode())
    return digest.hexdigest()[:16]
