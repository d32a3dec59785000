"""What a student is told, in the registrar's terms."""

import pandas as pd
import pytest

from pmp_ray import allocate_term
from pmp_ray.randomness import NamedSeed


def told(students, courses, seed=0, **options):
    """The reason and the sentence for S2, where everyone wants course A."""
    students = pd.DataFrame({"student": ["S1", "S2"], **students})
    courses = pd.DataFrame({"course": ["A"], "capacity": 1, **courses})
    wishes = students[["student"]].assign(course="A", rank=1)
    options = {
        key: pd.DataFrame(own) if isinstance(own, dict) else own for key, own in options.items()
    }
    found = allocate_term(students, courses, wishes, seed=seed, **options).explanations
    return tuple(found.set_index("student").loc["S2", ["reason", "detail"]])


@pytest.mark.parametrize("mechanism", ["pmp", "aceei", "rsd", "da"])
def test_a_cancelled_course_has_no_seats(mechanism):
    assert told({}, {"capacity": 0}, mechanism=mechanism) == (
        "no_seats",
        "It has no seats for anyone.",
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("students", "options", "words"),
    [
        ({"year": [4, 2]}, {}, "a student in year 4, and you are in year 2"),
        ({"year": [2, 2], "department": ["ECON", "ART"]}, {}, "in year 2 students in ECON come"),
        (
            {"year": [1, 4], "department": ["ECON", "ART"]},
            {"priority": "department_first"},
            "priority: students in ECON come first",
        ),
        (
            {},
            {"priorities": {"student": ["S1", "S2"], "course": "A", "rank": [3, 12]}},
            "the last went to rank 3, and you have rank 12",
        ),
        (
            {},
            {"priorities": {"student": ["S1"], "course": "A", "priority": [3.9]}},
            "the last went to priority 3.9, and you have no listed priority",
        ),
    ],
)
def test_a_seat_lost_to_a_higher_priority_says_whose(students, options, words, seed):
    reason, detail = told(students, {"department": "ECON"}, seed, **options)
    assert (reason, words in detail) == ("below_cutoff", True)


def test_a_seat_lost_to_an_equal_is_put_down_to_the_lottery():
    seed = next(n for n in range(9) if NamedSeed(n).ticket("S1") > NamedSeed(n).ticket("S2"))
    reason, detail = told({}, {}, seed)
    assert (reason, "which the lottery sets" in detail) == ("over_budget", True)
    assert detail.endswith("and you had 1.00.")


def test_an_empty_reserved_seat_is_not_called_full():
    reservations = {"course": ["A"], "seats": 2, "departments": "ECON"}
    students = {"department": ["ECON", "ART"]}
    assert (
        told(students, {"capacity": 2}, mechanism="rsd", reservations=reservations)[0] == "reserved"
    )
