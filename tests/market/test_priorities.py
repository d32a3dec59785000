from unittest import mock

import numpy as np
import pytest
from hypothesis import given

from pmp_ray.market.priorities import structured_priorities
from pmp_ray.market.reservations import no_reservations, reserve
from tests.plain import markets

# Years 1 to 4 of Dept 2, then years 1 to 4 of another department.
YEAR, DEPARTMENT = [0, 1, 2, 3] * 2, [1] * 4 + [0] * 4


@pytest.mark.parametrize(
    ("structure", "levels"),
    [
        ("year_first", [1, 3, 6, 8, 1, 3, 5, 7]),  # Example 2
        ("department_first", [1, 2, 7, 8, 1, 2, 3, 4]),  # Example 3
        ("year_only", [1, 2, 3, 4, 1, 2, 3, 4]),
        ("department_only", [1, 1, 2, 2, 1, 1, 1, 1]),
        ("none", [1] * 8),
    ],
)
def test_real_analysis_has_the_papers_levels(structure, levels):
    dept_2, years_3_and_4 = np.array([[False, True]]), np.array([[False, False, True, True]])
    seats = reserve([0], [50], dept_2, years_3_and_4, department=DEPARTMENT, year=YEAR, n_courses=1)
    priorities = structured_priorities(structure, seats)
    assert priorities.of(range(8), [0] * 8).tolist() == levels
    assert priorities.n_levels == max(levels)


def test_without_reservations_a_course_favours_its_own_department():
    seats = no_reservations(YEAR, 2)._replace(department=np.array(DEPARTMENT, np.int32))
    priorities = structured_priorities("year_first", seats, np.array([1, -1], np.int32))
    assert priorities.of(range(8), [0] * 8).tolist() == [2, 4, 6, 8, 1, 3, 5, 7]
    assert priorities.of(range(8), [1] * 8).tolist() == [1, 3, 5, 7] * 2


@pytest.mark.parametrize("cells_per_pair", [0, 10**6], ids=["by search", "by table"])
@given(plain=markets())
def test_every_pair_has_its_plain_level(cells_per_pair, plain):
    pairs = [(student, course) for student in plain.students for course in plain.courses]
    with mock.patch("pmp_ray.market.priorities.CELLS_PER_PAIR", cells_per_pair):
        levels = plain.market().priorities.of(*zip(*pairs, strict=True))
    assert levels.tolist() == [plain.level(*pair) for pair in pairs]
