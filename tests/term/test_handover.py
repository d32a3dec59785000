"""What a later round takes over: forms and cancellations. And second chances for sections."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pmp_ray import InputError, allocate_term
from pmp_ray.mechanisms.minimums import run_with_minimums, under_minimum
from pmp_ray.mechanisms.registry import mechanism
from tests.helpers import write_tables
from tests.plain import markets

ROSTER = "student,max_courses\nAnn,2\nBo,2\nCy,2\n"
CATALOGUE = "course,section,capacity\nArt,1,5\nArt,2,5\nBio,1,5\nLaw,1,5\n"
FORMS = "student,course,section,rank\nAnn,Art,,1\nBo,Art,2,1\nBo,Law,,2\nCy,Law,,1\nCy,Bio,,2\n"


def seats_in(folder):
    return sorted(
        pd.read_csv(f"{folder}/allocation.csv")[["student", "course"]].agg(" ".join, axis=1)
    )


@pytest.fixture
def first_round(command):
    adjustments = "student,course_a,course_b,adjustment\nCy,Law,Bio,-9\n"
    write_tables(
        "one", students=ROSTER, courses=CATALOGUE, preferences=FORMS, adjustments=adjustments
    )
    assert command("allocate", "input=one", "output=first").returncode == 0
    assert seats_in("first") == ["Ann Art", "Bo Art", "Bo Law", "Cy Law"]


def test_with_only_the_changed_forms_it_asks_and_then_does_as_it_is_told(command, first_round):
    changed = "student,course,utility\nAnn,Bio,7\n"
    write_tables("two", students=ROSTER, courses=CATALOGUE, preferences=changed)
    later = "allocate", "input=two", "keep=first"
    for check in "check=true", "check=false":
        done = command(*later, check)
        assert done.returncode == 2
        assert "2 of the 3 students who hold a seat have no row" in done.stderr
    assert command(*later, "forms=all", "output=all").returncode == 0
    assert seats_in("all") == ["Ann Bio"]
    assert command(*later, "forms=changes", "output=changes").returncode == 0
    assert seats_in("changes") == ["Ann Bio", "Bo Art", "Bo Law", "Cy Law"]
    assert command("verify", "input=changes").returncode == 0


@pytest.mark.parametrize("forms", ["all", "changes"])
def test_a_course_that_left_the_catalogue_counts_as_cancelled(command, first_round, forms):
    preferences = FORMS if forms == "all" else FORMS[: FORMS.index("Bo")]
    courses = CATALOGUE.replace("Law,1,5\n", "").replace("Art,2,5\n", "")
    write_tables("two", students=ROSTER, courses=courses, preferences=preferences)
    done = command("allocate", "input=two", "keep=first", f"forms={forms}", "output=second")
    assert done.returncode == 0, done.stderr
    assert seats_in("second") == ["Ann Art", "Cy Bio"]
    assert set(pd.read_csv("second/changes.csv").query("student == 'Bo'").reason) == {"cancelled"}
    write_tables("two", preferences=FORMS + "Cy,Lwa,,3\n")
    assert 'course "Lwa" is not in' in command("allocate", "input=two", "keep=first").stderr


def test_a_later_round_needs_its_tables_and_a_check_refuses_a_folder_in_use(command, first_round):
    assert "input is missing" in command("allocate", "keep=first").stderr
    other = "allocate", "input=one", "output=first", "seed=5"
    assert command(*other, "check=true").stderr == command(*other).stderr != ""


def term(minimums, wishes, **options):
    students = pd.DataFrame({"student": list("abcd"), "max_courses": 1})
    courses = pd.DataFrame(
        {"course": list(minimums), "capacity": 5, "min_capacity": minimums.values()}
    )
    rows = [
        (who, course, 9 - place)
        for who, hers in wishes.items()
        for place, course in enumerate(hers)
    ]
    preferences = pd.DataFrame(rows, columns=["student", "course", "utility"])
    return allocate_term(students, courses, preferences, **options)


def courses_of(result):
    return "".join(result.allocation.course)


@pytest.mark.parametrize("name", ["pmp", "rsd", "da"])
def test_a_section_runs_on_the_students_of_others_that_are_cancelled(name):
    result = term({"A": 2, "B": 2, "C": 2}, {"a": "AC", "b": "BC"}, mechanism=name)
    assert courses_of(result) == "CC"


def test_a_cancelled_section_stays_so_until_its_minimum_is_lowered():
    wishes = {"a": "AB", "b": "B", "c": "B"}
    rounds = [term({"A": 2, "B": 3}, wishes)]
    for _ in range(2):
        rounds.append(term({"A": 2, "B": 3}, wishes | {"d": "A"}, keep=rounds[-1]))
    assert list(map(courses_of, rounds)) == ["BBB"] * 3
    assert courses_of(term({"A": 1, "B": 2}, wishes | {"d": "A"}, keep=rounds[-1])) == "ABBA"


def test_the_library_asks_about_missing_forms_too():
    first = term({"A": 0, "B": 0}, {"a": "A", "b": "A", "c": "A"})
    with pytest.raises(InputError, match="forms=changes"):
        term({"A": 0, "B": 0}, {"a": "B"}, keep=first)
    assert courses_of(term({"A": 0, "B": 0}, {"a": "B"}, keep=first, forms="changes")) == "BAA"


@given(markets(students=9))
def test_no_cancelled_section_could_run_beside_all_that_do(plain):
    minimum = np.array(list(itertools.islice(itertools.cycle([2, 3, 0, 2]), len(plain.capacity))))
    market, rsd = replace(plain.market(), minimum=minimum), mechanism("rsd_actual")
    result = run_with_minimums(rsd, market, plain.lottery())
    assert not under_minimum(result.market, result.enrolled).any()
    for section, _ in result.cancelled:
        capacity = result.market.capacity.copy()
        capacity[section] = market.capacity[section]
        reopened = market.with_capacity(capacity)
        assert under_minimum(reopened, rsd.run(reopened, plain.lottery()).enrolled).any()


@pytest.mark.parametrize("seed", range(4))
def test_a_section_may_reach_its_minimum_only_once_an_indifferent_student_makes_way(seed):
    students = pd.DataFrame({"student": ["a", "b"], "year": [4, 1], "max_courses": 1})
    courses = pd.DataFrame({"course": ["A", "B"], "capacity": 1, "min_capacity": [0, 1]})
    wishes = pd.DataFrame({"student": list("aab"), "course": list("ABA"), "utility": 1})
    assert courses_of(allocate_term(students, courses, wishes, mechanism="rsd", seed=seed)) == "BA"
