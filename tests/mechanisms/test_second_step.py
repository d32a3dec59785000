"""Ties, and the empty seats of a market that does not clear."""

import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pmp_ray import allocate_term
from pmp_ray.audit import audit
from pmp_ray.errors import RunError
from pmp_ray.mechanisms.pseudo_market import exact
from pmp_ray.mechanisms.pseudo_market import mechanism as market_mechanism
from pmp_ray.mechanisms.pseudo_market.limits import SearchLimits
from pmp_ray.mechanisms.registry import mechanism
from tests import reference
from tests.mechanisms.test_pseudo_market import PRICING, assert_equilibrium, run
from tests.plain import Plain, allocation_of, held, markets
from tests.plain_rules import whole_markets

# A search that gives up at once, so that most crowded markets are left to the last pass.
HASTY = SearchLimits(opening_rounds=1, attempts=(), least_rise=0.3)


@pytest.mark.parametrize("name", ["pmp", "aceei", "rsd", "da", "da_mtb"])
@pytest.mark.parametrize("seed", range(6))
def test_one_who_is_indifferent_makes_way(name, seed):
    students = pd.DataFrame({"student": ["S1", "S2"], "year": [4, 1], "max_courses": 1})
    courses = pd.DataFrame({"course": ["A", "B"], "capacity": 1})
    wishes = pd.DataFrame({"student": ["S1", "S1", "S2"], "course": ["A", "B", "A"], "rank": 1})
    seats = allocate_term(students, courses, wishes, mechanism=name, seed=seed).allocation
    assert seats.course.tolist() == ["B", "A"]


@pytest.mark.parametrize("name", ["rsd_actual", "da_stb", "da_reserves_mtb"])
@given(markets(ties=True) | whole_markets(ties=True, students=7))
def test_improving_ties_leaves_nobody_worse_off_and_passes_the_audit(name, plain):
    before, after = held(run(name, plain, ties="lottery")), run(name, plain)
    for student, schedule in enumerate(held(after)):
        assert plain.allows(student, schedule)
        assert plain.value(student, schedule) >= plain.value(student, before[student]) - 1e-9
    assert audit(after, plain.lottery(), mechanism(name)).findings == []


@pytest.mark.parametrize("name", ["da_stb", "pmp"])
@given(markets(ties=True, limit=1, reserves=False, students=6, courses=4))
def test_with_one_course_each_no_stable_allocation_seats_more_and_harms_nobody(name, plain):
    own = held(run(name, plain))
    assert reference.violations(plain, own) == set()
    utility = [plain.value(student, own[student]) for student in plain.students]
    as_good = [
        [
            other
            for other in plain.schedules(student)
            if plain.value(student, other) == utility[student] or not own[student]
        ]
        for student in plain.students
    ]
    for other in itertools.product(*as_good):
        fits = all(sum(c in seats for seats in other) <= plain.capacity[c] for c in plain.courses)
        if fits and sum(map(len, other)) > sum(map(len, own)):
            assert reference.violations(plain, other)


@pytest.mark.parametrize("name", ["pmp", "aceei"])
@given(markets(ties=True) | whole_markets(ties=True, students=7))
def test_a_market_that_moves_ties_is_an_equilibrium_of_the_stated_utilities(name, plain):
    allocation = run(name, plain)
    assert_equilibrium(plain, allocation, PRICING[name])
    assert audit(allocation, plain.lottery(), mechanism(name)).findings == []


@given(markets(students=12, limit=2) | whole_markets(students=8))
def test_where_no_equilibrium_turns_up_no_wanted_seat_stays_empty(plain):
    with mock.patch.object(exact, "LIMITS", HASTY):
        allocation = run("pmp", plain)
    assert_equilibrium(plain, allocation, "cutoff")
    own = held(allocation)
    empty = {c for c in plain.courses if allocation.enrolled[c] < plain.capacity[c]}
    for student in plain.students:
        for schedule in plain.schedules(student, own[student] | empty):
            if plain.count_courses(schedule - own[student]) <= 1:
                assert plain.value(student, schedule) <= plain.value(student, own[student]) + 1e-7
    assert audit(allocation, plain.lottery(), mechanism("pmp")).findings == []


@pytest.mark.parametrize(
    ("seats", "claim"),
    [
        (
            [set(), {0}, set()],
            "A second step followed the result checked above, and left nobody worse off",
        ),
        ([{1}, set(), set()], "No wanted seat is left empty"),
        ([{1}, set(), {0}], "The second step passed over no higher priority"),
        ([{0}, set(), set()], "No chain of indifferent students could free a wanted seat"),
    ],
)
def test_the_audit_catches_each_fault_of_a_second_step(seats, claim):
    plain = Plain(
        [{0: 1, 1: 1}, {0: 1}, {0: 1}], [1, 1], [1, 1, 1], [2, 1, 0], structure="year_only"
    )
    market = plain.market()
    planted = replace(
        allocation_of(market, seats), first_step=allocation_of(market, [{0}, set(), set()])
    )
    assert audit(planted, plain.lottery(), mechanism("da_stb")).checks[claim]


def test_one_cohort_that_wants_the_same_courses_clears_exactly():
    rng = np.random.default_rng(0)
    utility = rng.uniform(1, 4, 12) + 0.05 * rng.normal(size=(90, 12))
    plain = Plain([dict(enumerate(own)) for own in utility], [20] * 12, [3] * 90)
    allocation = run("pmp", plain)
    assert (allocation.equilibrium.exact, allocation.share.sum()) == (True, 12 * 20)


def projects(seed, n_students=120, n_projects=12):
    """One project each, rated in two grades. Each project ranks the students for itself."""
    rng = np.random.default_rng(seed)
    appeal = rng.lognormal(0, 0.8, n_projects)
    utility = [
        dict(
            zip(rng.choice(n_projects, 4, False, appeal / appeal.sum()), [2, 2, 1, 1], strict=True)
        )
        for _ in range(n_students)
    ]
    tables = {
        "students": pd.DataFrame({"student": range(n_students), "max_courses": 1}),
        "courses": pd.DataFrame(
            {"course": range(n_projects), "capacity": n_students // n_projects}
        ),
        "preferences": pd.DataFrame(
            {"student": student, "course": project, "utility": rating}
            for student, ratings in enumerate(utility)
            for project, rating in ratings.items()
        ),
    }
    pairs = tables["preferences"][["student", "course"]]
    return tables | {"priorities": pairs.assign(priority=rng.random(len(pairs)))}


def test_a_market_closes_the_chains_that_its_prices_left_and_the_audit_insists(monkeypatch):
    terms = (allocate_term(**projects(seed)) for seed in range(20))
    seed, term = next((seed, term) for seed, term in enumerate(terms) if "how" in term.allocation)
    assert (term.summary["exact"], term.summary["priority_violation_pct"]) == (True, 0)
    assert any("make way for others" in note for note in term.caveats)
    monkeypatch.setattr(market_mechanism, "close_chains", lambda allocation, lottery: allocation)
    with pytest.raises(RunError, match="one could free a seat in it"):
        allocate_term(**projects(seed))
