import json

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pmp_ray.standin import standin
from pmp_ray.standin.agreement import agreement
from pmp_ray.standin.known.build import build
from pmp_ray.standin.published import KNOWN, TINY
from tests.helpers import ROOT

FULL_SIZE = ("paper", "known")


@pytest.mark.parametrize("profile", [KNOWN, TINY], ids=lambda profile: profile.name)
def test_the_stored_standin_is_what_the_code_builds(profile):
    built, stored = build(profile), standin(profile.name)
    assert [part.fingerprint() for part in built] == [part.fingerprint() for part in stored]


def test_known_has_the_draws_of_the_standin_that_was_first_released():
    stored = json.loads((ROOT / "tests/released/version_1/paper_sweep/manifest.json").read_text())
    university, model = standin("known")
    assert university.fingerprint() == stored["university"]["fingerprint"]
    assert model.fingerprint() == stored["settings"]["model"]


@pytest.mark.parametrize("name", FULL_SIZE)
def test_students_and_courses_are_counted_as_in_table_1(name):
    university, _ = standin(name)
    assert university.group_sizes.sum(axis=1).tolist() == [853, 1642, 259, 1274, 745, 741, 509]
    assert university.group_sizes.sum(axis=0).tolist() == [1565, 1611, 1422, 1425]
    assert np.bincount(university.course_college).tolist() == [180, 84, 12, 269, 88, 84, 39]


@pytest.mark.parametrize(
    "row",
    [row for name in FULL_SIZE for row in agreement(*standin(name))],
    ids=lambda row: row.quantity,
)
def test_the_standin_agrees_with_the_papers_input_tables(row):
    tolerances = {
        "z,": 0.15,
        "total": 0.02 * row.paper,
        "quantile": max(0.15 * row.paper, 2),
        "Mean load": 0.2,
        "share": 3,
    }
    tolerance = next((value for word, value in tolerances.items() if word in row.quantity), 0)
    assert abs(row.standin - row.paper) <= tolerance


def test_some_students_fit_several_reservations_of_one_course():
    reservations = standin("known")[0].reservations
    several = np.flatnonzero(np.diff(reservations.start) > 1)
    fits = [
        sum(map(reservations.eligible, range(*reservations.start[c : c + 2])), 0) for c in several
    ]
    assert sum(count.max() > 1 for count in fits) > 100


def test_large_is_ten_times_paper_and_one_connected_market():
    large, paper = standin("large")[0], standin()[0]
    assert (len(large.students), len(large.courses)) == (60_230, 7_560)
    assert np.array_equal(large.enrolled, np.tile(paper.enrolled, 10))
    assert sorted(large.registration_rank) == list(range(1, 60_231))
    student, course = large.enrollments
    links = coo_array(
        (np.ones(len(student)), (large.student_college[student], large.course_college[course]))
    )
    assert connected_components(links)[0] == 1
