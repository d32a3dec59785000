"""The students whom a registrar hears from first: those with no seat, or no required course."""

import numpy as np

from pmp_ray.arrays import Bools, Ints
from pmp_ray.university.term import Term


class Shortfalls:
    """What each student has and lacks, counted in whole courses, with her pinned and filled ones.

    `load` has her number of courses. `required_courses` has, by student, those that she lacks.
    """

    def __init__(self, term: Term, seats: Ints, sent_no_form: Bools) -> None:
        """`seats` is seats × (student, offering)."""
        n_students = len(term.students)
        student, section = seats[seats[:, 1] < term.n_sections].T
        held = set(zip(student.tolist(), term.course_of[section].tolist(), strict=True))
        self.load = np.bincount([holder for holder, _ in held], minlength=n_students)
        lists_some = np.bincount(term.student[term.is_listed], minlength=n_students) > 0
        self.lists_nothing: Bools = ~lists_some | sent_no_form
        self.required_courses: dict[int, set[str]] = {}
        for needer, needed in term.wishes.required.tolist():
            if (needer, term.course_of[needed]) not in held:
                self.required_courses.setdefault(needer, set()).add(term.offerings[needed][0])
