"""The ensemble: what its universities agree with, and what its fit may read."""

import numpy as np
import pytest

from pmp_ray.engine.cell import Cell
from pmp_ray.standin.agreement import agreement
from pmp_ray.standin.ensemble import MEMBERS, member, outcomes
from pmp_ray.standin.ensemble.recipe import build_member
from pmp_ray.standin.ensemble.targets import refused_pct
from pmp_ray.standin.knob_search import best_position, points_near, regression
from pmp_ray.studies.published import printed_numbers
from tests.plain import Plain, Reservation


def test_a_stored_university_is_what_its_knobs_build():
    name = MEMBERS[-1]
    built = build_member(name)
    assert [part.fingerprint() for part in built[:2]] == [
        part.fingerprint() for part in member(name)
    ]


def test_each_university_has_its_own_layout_and_the_same_students_and_courses():
    universities = [member(name)[0] for name in MEMBERS]
    assert len({university.capacity.tobytes() for university in universities}) == len(MEMBERS) >= 10
    first = universities[0]
    for university in universities:
        assert (university.students, university.courses) == (first.students, first.courses)
        assert np.array_equal(university.year, first.year)
        assert np.array_equal(university.max_courses, first.max_courses)


@pytest.mark.parametrize("name", MEMBERS)
def test_each_university_meets_the_papers_input_tables(name):
    for quantity, paper, ours in agreement(*member(name)):
        if quantity.startswith("z"):
            tolerance = 0.15
        elif quantity.endswith("quantile"):
            tolerance = max(0.15 * paper, 2)
        elif quantity.endswith("total"):
            tolerance = 0.02 * paper
        else:
            tolerance = {"Mean": 0.2, "Cross-college": 3}.get(quantity.split()[0], 0)
        assert abs(ours - paper) <= tolerance, quantity


def test_the_fit_reads_23_outcomes_of_section_4_and_one_bound():
    of_section_4 = {
        (printed.mechanism, printed.metric, printed.year): printed.low
        for printed in printed_numbers()
        if printed.source in ("Section 4.3", "Figure 2, note") and printed.cell == Cell()
    }
    read = {(*key, None): value for key, value in outcomes.SHARES.items()}
    for name, counts in outcomes.CHANGED_SCHEDULES.items():
        read |= {(name, "changed_schedules", year): n for year, n in enumerate(counts, start=1)}
    assert len(read) == 23
    assert read.items() <= of_section_4.items()
    (bound,) = (
        printed.low
        for printed in printed_numbers()
        if (printed.source, printed.mechanism) == ("Table D.6", "rsd_optimal")
    )
    assert bound == outcomes.LEAST_REFUSED_PCT


def test_only_an_eligible_student_counts_as_refused():
    # One seat, not held back. The senior takes it. Of the three first-years, one is eligible.
    plain = Plain(
        [{0: 1}] * 4,
        [1],
        [1] * 4,
        year=[1, 0, 0, 0],
        department=[0, 1, 0, 0],
        reservations=[Reservation(0, 0, frozenset([1]), frozenset([0, 1]))],
        structure="department_first",
    )
    assert refused_pct(plain.market(), plain.lottery()) == 25


def test_a_step_of_the_search_finds_where_steep_linear_gaps_vanish():
    truth, centre = np.array([0.6, 0.35]), np.full(2, 0.5)
    points = points_near(centre, 0.2, 10, np.random.default_rng(0))
    gaps = (points - truth) @ np.array([[900, 100, 0], [-200, 800, 500]])
    assert best_position(regression(points, gaps), centre, 0.2) == pytest.approx(truth, abs=1e-3)
