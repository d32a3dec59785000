"""What a user may do with a market: change it, and ask for one student's best schedule."""

import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmp_ray import Allocation, InputError, build_market
from tests.plain import markets
from tests.plain_rules import ruled_markets, whole_markets

KINDS = [
    markets(students=3, courses=9, limit=4),
    ruled_markets(students=3, courses=10, limit=4),
    whole_markets(students=3, courses=14),
    whole_markets(students=3, courses=14, ties=True),
]


def two_by_two():
    names = {"student_names": ["a", "b"], "course_names": ["X", "Y"]}
    return build_market(
        [0, 0, 1], [0, 1, 1], [1, 2, 3], capacity=[1, 1], max_courses=[1, 1], **names
    )


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_her_best_schedule_is_that_of_brute_force_whatever_she_keeps(kind, data):
    plain = data.draw(kind)
    market, rng = plain.market(), random.Random(plain.seed)
    for student in list(plain.students) * 3:
        available = np.array([rng.random() < 0.7 for _ in plain.courses])
        # Part of a schedule, such as a lecture without its lab; or courses that may clash.
        pool = rng.choice([rng.choice(list(plain.schedules(student))), plain.utility[student]])
        kept = {
            course
            for course in sorted(pool)
            if course in plain.utility[student] and rng.random() < 0.5
        }
        with_pools = plain.with_pools(kept) if hasattr(plain, "with_pools") else kept
        among = {*np.flatnonzero(available).tolist(), *with_pools}
        feasible = [schedule for schedule in plain.schedules(student, among) if kept <= schedule]
        keeping = market.find([student] * len(kept), sorted(kept))
        if not feasible:
            with pytest.raises(InputError, match="has no schedule that holds"):
                market.best_schedule(student, available, keeping)
            continue
        found = frozenset(
            market.entries.course[market.best_schedule(student, available, keeping)].tolist()
        )
        assert found in feasible
        best = max(plain.value(student, schedule) for schedule in feasible)
        assert plain.value(student, found) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_a_market_with_other_utilities_is_the_one_that_is_built_from_them(kind, data):
    plain = data.draw(kind)
    market, rng = plain.market(), random.Random(plain.seed)
    utility = [{c: rng.choice([0, 1, 1, rng.random()]) for c in hers} for hers in plain.utility]
    pairs = zip(market.entries.student, market.entries.course, strict=True)
    changed = market.with_utility([utility[student].get(course, 9) for student, course in pairs])
    expected = replace(plain, utility=utility).market()
    np.testing.assert_equal(changed.entries, expected.entries)
    np.testing.assert_equal(changed.rules, expected.rules)
    np.testing.assert_equal(market.entries, plain.market().entries)


def test_a_changed_market_keeps_no_hold_on_the_array_that_it_was_given():
    seats = np.array([4, 5], np.int32)
    changed = two_by_two().with_capacity(seats)
    seats[0] = 0
    assert changed.capacity.tolist() == [4, 5]


def test_a_series_is_matched_by_its_index():
    assert two_by_two().with_capacity(pd.Series({"Y": 7, "X": 2})).capacity.tolist() == [2, 7]
    numbered = build_market(
        [0], [0], [1], capacity=[1, 1], max_courses=[1], course_names=["10", "9"]
    )
    assert numbered.with_capacity(pd.Series({9: 7, 10: 2})).capacity.tolist() == [2, 7]
    assert two_by_two().best_schedule(0, pd.Series({"Y": False, "X": True})).tolist() == [1]
    assert Allocation(two_by_two(), pd.Series({2: 1, 0: 0, 1: 0})).share.tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.with_capacity([1]), "expected 2 numbers, one for each course"),
        (lambda m: m.with_capacity(5), "seats is 5; expected 2 numbers"),
        (lambda m: m.with_capacity([1, 1.5]), 'seats is 1.5 for course "Y"'),
        (lambda m: m.with_capacity([-1, 1]), 'seats is -1 for course "X"'),
        (lambda m: m.with_capacity(["1", "2"]), 'the text "1" for course "X"'),
        (lambda m: m.with_capacity(pd.Series({"X": 1})), 'nan for course "Y"'),
        (lambda m: m.with_capacity(pd.Series({"X": 1, "Z": 1})), "does not name each course"),
        (lambda m: m.with_capacity(pd.Series([1, 2])), "the market's order, which is not your"),
        (lambda m: Allocation([0, 0, 0], m), "the market first"),
        (lambda m: m.with_utility([1, np.nan, 1]), 'nan for student "a" in course "X"'),
        (lambda m: m.with_utility(np.ones((2, 2))), "one for each entry"),
        (lambda m: m.best_schedule(2, [True, True]), "from 0 to 1"),
        (lambda m: m.best_schedule(-1, [True, True]), "from 0 to 1"),
        (lambda m: m.best_schedule(0, [0, 1]), "true or false for each of the 2 courses"),
        (lambda m: m.best_schedule(0, [True, True], [2]), 'not an entry of student "a"'),
        (lambda m: Allocation(m, [0, 0, np.nan]), 'student "b" in course "Y" is nan'),
    ],
)
def test_a_mistake_names_its_student_or_course(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(two_by_two())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"course": [0, 0]}, 'student "0" has course "0" twice'),
        ({"course": [0, 2]}, "course is 2 for pair 1"),
        ({"student": [0, 0.5]}, "student is 0.5"),
        ({"student": [0]}, "expected 2 numbers"),
        ({"max_courses": 1}, "a number for each student"),
        ({"course_names": ["X", "X"]}, "a different name"),
        ({"priority": [1, None]}, "priority is None for pair 1"),
    ],
)
def test_a_market_is_not_built_from_arrays_that_make_no_sense(change, message):
    given = {"student": [0, 0], "course": [0, 1], "utility": [1, 2], "capacity": [1, 1]}
    with pytest.raises(InputError, match=message):
        build_market(**{**given, "max_courses": [1], **change})


def test_an_allocation_is_a_frame_of_names():
    frame = Allocation(two_by_two(), [0, 1, 0.5]).to_frame()
    assert frame.to_dict("list") == {"student": ["a", "b"], "course": ["X", "Y"], "share": [1, 0.5]}
