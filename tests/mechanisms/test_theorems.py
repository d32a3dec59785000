"""The paper's theorems and Example 1, by brute force on tiny markets."""

import itertools
import random
from dataclasses import replace

import numpy as np
from hypothesis import assume, given

from pmp_ray.audit import audit
from pmp_ray.market.allocation import Equilibrium
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import PriceRule
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.randomness import Seed
from tests import reference
from tests.plain import Plain, allocation_of, held, markets


def pmp(plain):
    return mechanism("pmp").run(plain.market(), plain.lottery())


def blocks(plain, schedules, capacity):
    """Students with a better schedule among their own seats, empty ones and lower priorities'."""
    holders = [[s for s in plain.students if c in schedules[s]] for c in plain.courses]
    for student in plain.students:
        within_reach = schedules[student] | {
            course
            for course in plain.courses
            if len(holders[course]) < capacity[course]
            or any(plain.level(student, course) > plain.level(s, course) for s in holders[course])
        }
        if plain.best(student, within_reach) != schedules[student]:
            yield student


@given(markets(courses=8))
def test_theorem_1_the_error_is_within_the_bound(plain):
    bound = (max([*plain.limit, 1]) * len(plain.capacity) / 2) ** 0.5
    assert pmp(plain).equilibrium.clearing_error <= bound


@given(markets())
def test_theorem_2_pmp_is_approximately_stable(plain):
    allocation = pmp(plain)
    assert not list(blocks(plain, held(allocation), allocation.enrolled))


def is_priority_constrained_efficient(plain, schedules):
    """Definition 2, by trying every allocation that Pareto dominates this one.

    Each of those that uses no more seats in any course must give some course fewer students at or
    above some level of priority.
    """

    def at_or_above(assignment):
        return np.array(
            [
                [
                    sum(c in assignment[s] and plain.level(s, c) >= r for s in plain.students)
                    for c in plain.courses
                ]
                for r in range(1, plain.n_levels + 1)
            ]
        )

    no_worse = [
        [
            own
            for own in plain.schedules(s)
            if plain.value(s, own) >= plain.value(s, schedules[s]) - 1e-12
        ]
        for s in plain.students
    ]
    before = at_or_above(schedules)
    for other in itertools.product(*no_worse):
        after = at_or_above(other)
        fits = (after[0] <= before[0]).all()
        if list(other) != schedules and fits and not (after < before).any():
            return False
    return True


@given(markets(students=5, courses=4, limit=2))
def test_theorem_3_no_pareto_improvement_respects_priorities_as_well(plain):
    assert is_priority_constrained_efficient(plain, held(pmp(plain)))


def test_a_swap_that_helps_both_is_an_inefficiency_unless_it_goes_against_priorities():
    utility, swapped = [{0: 2, 1: 1}, {1: 2, 0: 1}], [{1}, {0}]
    equal = Plain(utility, [1, 1], [1, 1])
    opposed = Plain(utility, [1, 1], [1, 1], levels={(0, 1): 2, (1, 0): 2})
    assert not is_priority_constrained_efficient(equal, swapped)
    assert is_priority_constrained_efficient(opposed, swapped)


@given(markets() | markets(ties=True))
def test_theorem_4_envy_is_bounded_by_one_course(plain):
    schedules = held(pmp(plain))
    assert max(reference.envy_degrees(plain, schedules)) <= 1
    assert max(reference.envy_degrees(plain, schedules, in_held_courses=True)) <= 1


@given(markets(reserves=False))
def test_with_strict_priorities_an_exact_equilibrium_is_a_stable_matching(plain):
    rng, n = random.Random(plain.seed), len(plain.limit)
    ranks = [rng.sample(range(1, n + 1), n) for _ in plain.courses]
    plain = replace(
        plain, levels={(s, c): ranks[c][s] for s in plain.students for c in plain.courses}
    )
    allocation = pmp(plain)
    assume(allocation.equilibrium.exact)
    assert (allocation.enrolled <= plain.capacity).all()
    assert not list(blocks(plain, held(allocation), plain.capacity))


def test_example_1_is_an_equilibrium_and_is_not_pareto_efficient():
    a, b = 0, 1
    plain = Plain([{a: 2, b: 1}, {b: 2, a: 1}], [1, 1], [1, 1], levels={(0, b): 2, (1, a): 2})
    market, lottery = plain.market(), Lottery(np.array([0, 1], np.int32), Seed(0))
    rule = PriceRule.of("cutoff", market)
    # The price is 1 at level 2 and beyond every budget at level 1.
    parameter = np.full(2, 1.251 + 1 - 1e-12)
    equilibrium = Equilibrium(rule, parameter, np.array([1, 1.25]), 0.0, 0.0, True, ())
    example = replace(allocation_of(market, [{b}, {a}]), equilibrium=equilibrium)
    assert rule.cutoff(parameter)[0].tolist() == [2, 2]
    assert audit(example, lottery, mechanism("pmp")).passed
    assert (allocation_of(market, [{a}, {b}]).utility > example.utility).all()
    # Started from zero prices, the solver finds the other equilibrium: the efficient one.
    assert held(mechanism("pmp").run(market, lottery)) == [{a}, {b}]
