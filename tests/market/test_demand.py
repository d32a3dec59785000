import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmp_ray.jit.decorators import kernel
from pmp_ray.market import demand
from pmp_ray.market.knapsack import new_search
from pmp_ray.market.rules import NO_ENTRY
from tests.plain import Plain, markets
from tests.plain_rules import ruled_markets, whole_markets


def callable_from_python(helper):
    """Only kernels call the oracle. Under NUMBA_DISABLE_JIT it is a plain function already."""
    return kernel(helper.py_func) if hasattr(helper, "py_func") else helper


best_schedule = callable_from_python(demand.best_schedule)
highest_price = callable_from_python(demand.highest_price)

any_market = markets(students=3, courses=9, limit=4) | markets(students=3, courses=9, ties=True)


def priced(plain):
    rng, market = random.Random(plain.seed), plain.market()
    price = [rng.choice([0, rng.random() / 2, rng.random() * 1.3]) for _ in plain.courses]
    return market, price, np.array(price, float)[market.entries.course]


@pytest.mark.parametrize(
    "kind",
    [
        any_market | ruled_markets(students=3, courses=10, limit=4),
        whole_markets(students=3, courses=14),
        whole_markets(students=3, courses=14, ties=True),
    ],
)
@given(data=st.data())
def test_demand_is_the_best_affordable_schedule(kind, data):
    plain = data.draw(kind)
    market, price, entry_price = priced(plain)
    search = new_search(market)
    for student in plain.students:
        _, size = best_schedule(
            market.entries, market.rules, search, entry_price, student, budget=1.0, without=NO_ENTRY
        )
        schedule = set(market.entries.course[search.chosen[:size]])
        assert plain.allows(student, schedule)
        assert sum(price[course] for course in schedule) <= 1
        best = plain.best(student, price=price, budget=1)
        assert plain.value(student, schedule) == pytest.approx(plain.value(student, best))


@pytest.mark.parametrize(
    "kind",
    [
        markets(students=3, courses=9, limit=4) | ruled_markets(students=3, courses=8, limit=4),
        whole_markets(students=2),
    ],
)
@given(data=st.data())
def test_a_course_is_demanded_up_to_its_highest_price_and_no_further(kind, data):
    plain = data.draw(kind)
    market, price, entry_price = priced(plain)
    arguments = market.entries, market.rules, new_search(market), entry_price
    for entry in range(market.n_entries):
        student, course = int(market.entries.student[entry]), market.entries.course[entry]
        without, _ = best_schedule(*arguments, student, budget=1.0, without=entry)
        highest = highest_price(*arguments, entry, budget=1.0, score_without=without, at_least=0.0)
        for own, demanded in (highest - 1e-9, True), (max(highest + 1e-9, 0), False):
            if own >= 0:
                moved = [*price[:course], own, *price[course + 1 :]]
                assert (course in plain.best(student, price=moved, budget=1)) == demanded


def test_long_lists_with_prices_close_to_utilities_are_still_solved_exactly():
    rng, relaxed = np.random.default_rng(0), 0
    for _ in range(10):
        utility = rng.uniform(0.1, 0.6, 24)
        price, plain = (
            utility + rng.uniform(0, 0.1, 24),
            Plain([dict(enumerate(utility))], [1] * 24, [4]),
        )
        market = plain.market()
        search, course = new_search(market), market.entries.course
        _, size = best_schedule(
            market.entries, None, search, price[course], student=0, budget=1.0, without=NO_ENTRY
        )
        assert set(course[search.chosen[:size]]) == plain.best(0, price=price, budget=1)
        relaxed += search.relaxed[:-1].any()
    assert relaxed >= 5, "these searches were meant to be long enough for the Lagrangian bound"
