"""What the paper does not say of its university, as a few numbers. `fit.py` chooses them."""

import json
from pathlib import Path
from typing import NamedTuple

from pmp_ray.standin.layout import COURSES_PER_DEPARTMENT

FITTED = Path(__file__).with_name("knobs.json")


class Knobs(NamedTuple):
    # Log odds that an eligible student holds a seat in a course, against the rest of her group.
    eligible_log_odds: float
    core_share: float  # of the courses
    elective_decay: float  # of an elective's appeal, for each year away from its level
    taste_shape: float  # gamma shape of a group's own taste for each course: smaller is clumpier
    # Weights beside unit noise, in ranking the courses:
    large_is_introductory: float  # of log size, for a low level
    large_is_full: float  # of log size, for being full
    full_is_reserved: float  # of enrolment ÷ capacity, for reserved seats; log capacity weighs 1
    own_college_is_reserved: float  # of its own college's share of its seats, likewise
    first_year_is_reserved: float  # of first-years' share, likewise
    second_year_is_reserved: float
    last_year_is_reserved: float  # of seniors' share, likewise
    # Chances:
    for_youngest: float  # that a course reserves only for the youngest year that takes it
    for_all_departments: float  # that a single year's reservation admits every department


class Assumptions(NamedTuple):
    """Four more such numbers. `paper` takes these values unfitted, and the ensemble fits them.

    The first two move the results more than any of the `Knobs`.
    """

    # A reservation admits departments until so many students are eligible for each of its seats.
    # The paper's choice sets need at least two.
    eligible_per_seat: float = 2
    # The paper tells full courses apart by how early they fill, which an invented term cannot know.
    # So each gets more z than just fills it, by an exponential draw with this mean.
    mean_extra_z: float = 0.5
    courses_per_department: float = COURSES_PER_DEPARTMENT
    senior_is_full: float = 0  # the weight of its takers' mean year, for being full


UNFITTED = Assumptions()

# The range that the fit may search.
LOWEST = Knobs(2, 0, 0.1, 0.15, 0, -4, 0, 0, -6, -6, -6, 0, 0)
HIGHEST = Knobs(8, 0.6, 0.9, 1, 3, 2, 10, 10, 4, 4, 4, 1, 0.5)


def fitted_knobs() -> Knobs:
    return Knobs(**json.loads(FITTED.read_text()))
