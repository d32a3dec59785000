"""Each student's list as she would write it: whole courses, whatever their sections."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats, ints, starts
from pmp_ray.market.market import Market

NOT_LISTED = -1


class CourseLists(NamedTuple):
    """Every student's list of whole courses.

    A *line* is one student's wish for one course. Student s has the lines `start[s]:start[s + 1]`.
    """

    start: Ints
    student: Ints  # of each line
    family: Ints  # of each line: its course, as the catalogue numbers it
    worth: Floats  # of each line: that of her best section of each part, added up
    line: Ints  # of each of the market's entries; NOT_LISTED for a shared pool

    def per_entry(self, per_line: Floats) -> Floats:
        """Spread a quantity from lines to their entries. An entry for a shared pool gets 0."""
        return floats(np.append(per_line, 0.0)[self.line])


def course_lists(market: Market, per_entry: Floats) -> CourseLists:
    """The market's lists, with lines worth what `per_entry` gives their sections."""
    entries, sections = market.entries, np.flatnonzero(market.is_section)
    course, n_families = entries.course[sections], market.n_courses
    if market.rules is not None:
        course = market.rules.family[course]
        n_families = int(market.rules.family.max(initial=0)) + 1
    keys = entries.student[sections].astype(np.int64) * n_families + course
    keys, line_of_section = np.unique(keys, return_inverse=True)
    student, family = map(ints, np.divmod(keys, max(n_families, 1)))
    best = np.full((len(keys), market.part.max(initial=0) + 1), -np.inf)
    np.maximum.at(best, (line_of_section, market.part[sections]), per_entry[sections])
    # A course that loses by her pins is worth nothing, and never less.
    worth = np.where(np.isinf(best), 0, best).sum(axis=1).clip(min=0)
    line = np.full(market.n_entries, NOT_LISTED, np.int32)
    line[sections] = line_of_section
    start = starts(np.bincount(student, minlength=market.n_students))
    return CourseLists(start, student, family, floats(worth), line)
