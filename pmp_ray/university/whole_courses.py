"""A term's stated preferences as the utility model sees a market: whole courses, and no rules."""

import numpy as np
import pandas as pd

from pmp_ray.arrays import floats, ints
from pmp_ray.market.catalogue import no_rules
from pmp_ray.university.term import Term
from pmp_ray.university.university import University


def over_whole_courses(term: Term, university: University) -> Term:
    """The term with each course's sections merged into one, and with no schedule rules.

    `university` is read from the same tables, and has the seats of each course's sections.

    A course is worth what her best way to take it is.
    """
    course_names = pd.Index([name for name, _ in term.offerings])
    course = pd.Index(university.courses).get_indexer(course_names)
    wishes = pd.DataFrame(
        {
            "student": term.student,
            "course": course[term.offering],
            "family": term.catalogue.family[term.offering],
            "part": term.catalogue.in_full().part[term.offering],
            "utility": term.utility,
        }
    )
    keys = ["student", "course", "family", "part"]
    best_of_part = wishes[term.utility > 0].groupby(keys)["utility"].max()
    whole = best_of_part.groupby(keys[:3]).sum().groupby(keys[:2]).max().reset_index()
    catalogue, no_wishes = no_rules(len(university.students), len(university.courses))
    priorities = university.priorities
    return Term(
        students=university.students,
        offerings=tuple((name, None) for name in university.courses),
        years=university.years,
        max_courses=university.max_courses,
        capacity=university.capacity,
        offering_department=university.course_department,
        reservations=university.reservations,
        student=ints(whole["student"]),
        offering=ints(whole["course"]),
        utility=floats(whole["utility"]),
        catalogue=catalogue,
        wishes=no_wishes,
        own_priorities=priorities,
        own_priority_numbers=None if priorities is None else floats(np.arange(priorities.n_levels)),
        departments=university.departments,
    )
