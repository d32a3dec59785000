"""Asking a user's priority rule about every (student, course) pair, once for a whole run.

Envy compares two students in every course, so the rule is also asked about those on no list.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Floats, Ints, ints, starts
from pmp_ray.engine.custom.function import FunctionError, UserFunction
from pmp_ray.engine.sources import Source
from pmp_ray.market.given import Subjects, finite_numbers
from pmp_ray.market.priorities import Priorities

PAIRS_AT_ONCE = 500_000
ASKED_AGAIN, SMALL_BATCHES = 300, 3  # so many pairs, in so many batches


class _Standing(NamedTuple):
    """One student's numbers: her lowest, and the courses in which she has a higher one."""

    lowest: float
    courses: Ints
    numbers: Floats


def custom_priorities(function: UserFunction, source: Source) -> Priorities:
    """The rule's numbers as levels from 1. Students with the same numbers share a group."""
    questions = _Questions(function, source)
    groups: dict[bytes, int] = {}
    standings: list[_Standing] = []
    # One who wants no course is not asked about, so that she changes nothing.
    group = np.zeros(len(source.labels.students), np.int32)
    for student, numbers in questions.rows(source.takers):
        raised = ints(np.flatnonzero(numbers > numbers.min()))
        standing = _Standing(float(numbers.min()), raised, numbers[raised])
        key = b"".join(np.asarray(part).tobytes() for part in standing)
        if key not in groups:
            groups[key] = len(standings)
            standings.append(standing)
        group[student] = groups[key]
    if not standings:  # nobody wants a course, but there must be one group
        standings.append(_Standing(0, ints([]), np.zeros(0)))
    lowest, courses, higher = zip(*standings, strict=True)
    distinct, level = np.unique(np.concatenate([lowest, *higher]), return_inverse=True)
    return Priorities(
        group=group,
        base=ints(level[: len(lowest)] + 1),
        start=starts([len(raised) for raised in courses]),
        course=ints(np.concatenate(courses)),
        level=ints(level[len(lowest) :] + 1),
        n_levels=len(distinct),
        n_courses=questions.n_courses,
    )


class _Questions:
    """Puts (student, course) pairs to the user's rule in batches, and checks its answers."""

    def __init__(self, function: UserFunction, source: Source) -> None:
        self._function = function
        labels = source.labels
        self._students = source.attributes.students().add_prefix("student_")
        self._courses = source.attributes.courses().add_prefix("course_")
        self.n_courses = source.n_sections
        self._student_names = pd.Series(labels.students)
        self._course_names = pd.Series(
            [str(name) for name in source.course_columns["course"][: self.n_courses]]
        )
        self._year = np.array(labels.years)[labels.reservations.year]
        self._favour = labels.structured("department_only")

    def rows(self, students: Ints) -> Iterator[tuple[int, Floats]]:
        """Each of these students, with her number in every course."""
        batch_size = max(PAIRS_AT_ONCE // self.n_courses, 1)
        for first in range(0, len(students), batch_size):
            batch = students[first : first + batch_size]
            student = np.repeat(batch, self.n_courses)
            course = np.tile(np.arange(self.n_courses, dtype=np.int32), len(batch))
            numbers = self._ask(student, course)
            if first == 0:
                self._ask_again(student, course, numbers)
            yield from zip(batch.tolist(), numbers.reshape(len(batch), -1), strict=True)

    def _ask(self, student: Ints, course: Ints) -> Floats:
        """The rule's number for each of these pairs."""
        pairs = self._pairs(student, course)
        columns = ", ".join(pairs.columns)
        try:
            answer = self._function(pairs)
        except FunctionError as failure:
            if isinstance(failure.__cause__, KeyError | AttributeError):
                failure.args = (
                    f"{failure}. `pairs` has the columns {columns}. A folder's own copy of the "
                    "tables lacks those that nothing else reads.",
                )
            raise
        rows = Subjects("row", len(student), lambda row: self._describe(student[row], course[row]))
        with self._function.answering():
            return finite_numbers(answer, rows, "it") + 0.0  # so that -0.0 is 0.0

    def _ask_again(self, student: Ints, course: Ints, numbers: Floats) -> None:
        """Refuse a rule whose answer depends on the batch, as a rank or a random number does."""
        spaced_rows = np.unique(np.linspace(0, len(student) - 1, ASKED_AGAIN).astype(np.intp))
        for sample in np.array_split(spaced_rows[::-1], min(SMALL_BATCHES, len(spaced_rows))):
            self._compare(student, course, numbers, sample)

    def _compare(
        self, student: Ints, course: Ints, numbers: Floats, sample: NDArray[np.intp]
    ) -> None:
        """Ask about the rows in `sample` alone, and fail unless they get the same `numbers`."""
        again = self._ask(student[sample], course[sample])
        differs = np.flatnonzero(~np.isclose(again, numbers[sample], rtol=1e-12, atol=0))
        if len(differs):
            row = sample[differs[0]]
            raise self._function.failure(
                f"gave {numbers[row]:g} and then {again[differs[0]]:g} for "
                f"{self._describe(student[row], course[row])}. Pairs come in batches of any size, "
                "so a row's number must follow from that row alone: no ranks, quantiles or random "
                "draws."
            )

    def _pairs(self, student: Ints, course: Ints) -> pd.DataFrame:
        """The table that the rule is given: a row for each pair, with the columns of both."""
        columns = {
            "student": self._student_names.array.take(student),
            "course": self._course_names.array.take(course),
            "year": self._year[student],
            "favoured": self._favour.of(student, course) > 1,
        }
        for frame, rows in (self._students, student), (self._courses, course):
            columns |= {name: frame[name].array.take(rows) for name in frame.columns}
        return pd.DataFrame(columns)

    def _describe(self, student: int, course: int) -> str:
        return f'student "{self._student_names[student]}" in course "{self._course_names[course]}"'
