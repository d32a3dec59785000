"""A university as the tables that the reader takes."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools
from pmp_ray.market.market import Market
from pmp_ray.university.university import University

REGISTRATION_OPENS = datetime(2017, 11, 13, 8)


def university_tables(university: University, market: Market) -> dict[str, pd.DataFrame]:
    """The university's tables, with one market's utilities as the stated preferences."""
    students, courses, colleges, departments, years = (
        np.array(getattr(university, name), object)
        for name in ("students", "courses", "colleges", "departments", "years")
    )
    reservations = university.reservations
    student, course = university.enrollments

    def listed(names: list[object], admitted: Bools) -> str:
        if admitted.all():
            return "All"
        return "; ".join(str(names[number]) for number in np.flatnonzero(admitted))

    tables: dict[str, dict[str, Any]] = {
        "students": {
            "student": students,
            "year": years[university.year],
            "department": departments[reservations.department],
            "college": colleges[university.student_college],
            "registration_time": [
                REGISTRATION_OPENS + timedelta(minutes=rank)
                for rank in university.registration_rank
            ],
        },
        "courses": {
            "course": courses,
            "capacity": university.capacity,
            "department": departments[university.course_department],
            "college": colleges[university.course_college],
        },
        "reservations": {
            "course": courses[reservations.course],
            "seats": reservations.seats,
            "departments": [
                listed(list(departments), row) for row in reservations.admits_department
            ],
            "years": [listed(list(years), row) for row in reservations.admits_year],
        },
        "enrollments": {"student": students[student], "course": courses[course]},
        "preferences": {
            "student": students[market.entries.student],
            "course": courses[market.entries.course],
            "utility": market.utility,
        },
    }
    if university.choice_weights is not None:
        group, course = np.nonzero(university.choice_weights)  # type: ignore[assignment]
        tables["choice_weights"] = {
            "college": colleges[group // len(years)],
            "year": years[group % len(years)],
            "course": courses[course],
            "weight": university.choice_weights[group, course],
        }
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}
