"""What the paper says of its university: the inputs that the stand-in is built to agree with.

From Kornbluth and Kushnir (2025), tables 1–3 and C.1–C.3, and the price table D.1.
No other outcome of the paper is here.
"""

from dataclasses import dataclass, replace

import numpy as np

from pmp_ray.arrays import Floats, floats

QUANTILES = (0.10, 0.25, 0.50, 0.75, 0.90)
CAPACITY_QUANTILES = (8, 15, 25, 50, 98)
ENROLLMENT_QUANTILES = (3, 7, 15, 35, 72)
RESERVED_QUANTILES = (0, 0, 3, 20, 53)
Z_QUANTILES = (-1.89, -1.70, -1.47, -1.12, -0.67)
Z_RANGE = (-2.32, 2.28)
# Table D.1: courses by cutoff level, and the mean price there; students by year and by the number
# of courses that they pay for. The rows for four and five courses are all below 0.1%.
CUTOFF_PCT = (70.8, 2.1, 8.0, 2.6, 8.5, 1.7, 5.9, 0.5)
CUTOFF_PRICE = (0.06, 0.76, 0.83, 0.75, 0.88, 0.80, 0.94, 0.81)
PAID_FOR_PCT = (
    (42.6, 36.7, 44.0, 59.01),
    (45.2, 51.2, 45.4, 37.0),
    (10.9, 10.9, 9.7, 3.8),
    (1.2, 1.1, 0.9, 0.2),
)


@dataclass(frozen=True, eq=False)
class Profile:
    """The totals and tables that one stand-in is built to agree with."""

    name: str
    colleges: tuple[str, ...]
    students_by_college: tuple[int, ...]
    students_by_year: tuple[int, ...]
    courses_by_college: tuple[int, ...]
    capacity: int
    enrolled: int
    reserved: int
    full_courses: int
    adjusted_courses: int  # whose enrolment breaks their reservations
    mean_load: Floats  # colleges × years
    college_share_pct: Floats  # the student's college × the course's
    theta: Floats
    gamma: Floats
    fit_to_tables: bool = True  # otherwise z is fitted to the course sizes alone


PAPER = Profile(
    name="paper",
    colleges=tuple("ABCDEFG"),
    students_by_college=(853, 1642, 259, 1274, 745, 741, 509),
    students_by_year=(1565, 1611, 1422, 1425),
    courses_by_college=(180, 84, 12, 269, 88, 84, 39),
    capacity=33_455,
    enrolled=23_369,
    reserved=13_922,
    full_courses=85,
    adjusted_courses=170,
    mean_load=floats(
        [
            [3.6, 3.4, 3.1, 2.9],
            [4.0, 4.3, 3.9, 3.0],
            [4.7, 4.3, 4.2, 3.5],
            [4.4, 4.3, 4.1, 3.4],
            [4.3, 4.3, 3.8, 3.3],
            [4.2, 4.0, 3.8, 2.9],
            [4.6, 4.7, 4.7, 4.1],
        ]
    ),
    college_share_pct=floats(
        [
            [71.4, 0.5, 1.9, 16.9, 1.7, 5.0, 2.7],
            [1.9, 43.8, 0.6, 18.4, 19.0, 12.2, 4.1],
            [10.2, 1.3, 4.5, 37.2, 29.2, 15.2, 2.4],
            [2.5, 1.0, 0.8, 63.9, 12.0, 13.0, 6.8],
            [1.2, 2.6, 0.1, 24.1, 53.7, 16.1, 2.1],
            [1.5, 1.8, 0.8, 23.3, 17.9, 52.4, 2.3],
            [1.3, 0.4, 0.3, 31.3, 7.7, 6.1, 53.0],
        ]
    ),
    theta=floats(
        [
            [0.12, 0.20, -0.04, -0.27],
            [0.13, 0.19, 0.01, -0.31],
            [0.28, 0.21, 0.01, -0.44],
            [0.09, 0.19, -0.03, -0.32],
            [0.20, 0.15, -0.13, -0.29],
            [0.17, 0.08, -0.09, -0.28],
            [0.19, 0.11, 0.01, -0.37],
        ]
    ),
    # The paper heads the last two columns G, F; the zero diagonal shows that they are F, G.
    gamma=floats(
        [
            [0.00, -0.65, -0.58, -0.28, -0.55, -0.70, -0.52],
            [-0.11, 0.00, -0.54, -0.24, -0.09, -0.46, -0.48],
            [0.37, -0.22, 0.00, -0.01, 0.01, -0.28, -0.26],
            [0.14, -0.12, -0.39, 0.00, -0.16, -0.32, -0.27],
            [0.02, -0.55, -0.34, -0.17, 0.00, -0.33, -0.40],
            [-0.07, -0.65, -0.57, -0.21, -0.17, 0.00, -0.55],
            [-0.19, -0.56, -0.58, 0.04, -0.20, -0.49, 0.00],
        ]
    ),
)

KNOWN = replace(PAPER, name="known")

# Colleges D, E and F alone, scaled down to 60 courses with as many students for each.
_KEPT = np.ix_([3, 4, 5], [3, 4, 5])
TINY = replace(
    PAPER,
    name="tiny",
    colleges=tuple("DEF"),
    students_by_college=(220, 130, 130),
    students_by_year=(125, 128, 113, 114),
    courses_by_college=(30, 15, 15),
    capacity=2_655,
    enrolled=1_855,
    reserved=1_105,
    full_courses=7,
    adjusted_courses=13,
    mean_load=PAPER.mean_load[3:6],
    college_share_pct=PAPER.college_share_pct[_KEPT],
    theta=PAPER.theta[3:6],
    gamma=PAPER.gamma[_KEPT],
    # With fewer courses than a choice set holds, the paper's z cannot give its loads.
    fit_to_tables=False,
)
