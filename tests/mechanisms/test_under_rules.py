"""The mechanisms, measures and audit under schedule rules, against brute force."""

import random
from dataclasses import replace

import pytest
from hypothesis import assume, given
from matching.games import HospitalResident

from pmp_ray.audit import audit
from pmp_ray.measures.envy import envy
from pmp_ray.measures.violations import violated_entries
from pmp_ray.mechanisms.registry import mechanism
from tests import reference
from tests.mechanisms.test_pseudo_market import PRICING, assert_equilibrium
from tests.mechanisms.test_queues import luck_of, run
from tests.plain import allocation_of, held, markets
from tests.plain_rules import Ruled, ruled_markets, whole_markets


def under_rules(**options):
    return ruled_markets(**options) | whole_markets(**options)


@pytest.mark.parametrize("name", ["pmp", "aceei"])
@given(under_rules(students=7))
def test_markets_are_equilibria_and_pass_the_audit(name, plain):
    allocation = run(name, plain)
    assert_equilibrium(plain, allocation, PRICING[name])
    assert audit(allocation, plain.lottery(), mechanism(name)).findings == []
    assert max(reference.envy_degrees(plain, held(allocation))) <= 1


@given(under_rules())
def test_rsd_agrees_with_the_reference(plain):
    allocation = run("rsd_actual", plain)
    assert held(allocation) == reference.serial_dictatorship(plain, plain.lottery().number)
    assert audit(allocation, plain.lottery(), mechanism("rsd_actual")).passed


@pytest.mark.parametrize("name", ["da_stb", "da_reserves_mtb"])
@given(under_rules())
def test_da_obeys_every_rule_and_capacity(name, plain):
    allocation = run(name, plain)
    assert (allocation.enrolled <= plain.capacity).all()
    assert all(own == plain.best(student, own) for student, own in enumerate(held(allocation)))


@given(markets())
def test_da_under_credit_limits_that_only_count_courses_is_plain_da(plain):
    count = len(plain.capacity)
    ruled = Ruled(
        **{
            **{key: getattr(plain, key) for key in plain.__dataclass_fields__},
            "limit": [9] * len(plain.limit),
        },
        family=list(range(count)),
        credits=[1] * count,
        max_credits=plain.limit,
        meetings=[[]] * count,
    )
    assert ruled.market().rules is not None
    assert held(run("da_reserves_mtb", ruled)) == held(run("da_reserves_mtb", plain))


@given(markets(students=25, limit=1, reserves=False))
def test_da_agrees_with_the_matching_package_at_one_course_each(plain):
    luck, takers = luck_of(plain, multiple=True), [s for s in plain.students if plain.limit[s]]
    wishes = {
        s: sorted((c for c in plain.utility[s] if plain.capacity[c]), key=plain.utility[s].get)[
            ::-1
        ]
        for s in takers
    }
    wishes = {s: own for s, own in wishes.items() if own}
    assume(wishes)
    ranks = {
        c: sorted(
            (s for s in wishes if c in wishes[s]),
            key=lambda s, c=c: (plain.level(s, c), luck[s, c]),
        )[::-1]
        for c in set().union(*wishes.values())
    }
    game = HospitalResident.create_from_dictionaries(
        wishes, ranks, {c: plain.capacity[c] for c in ranks}
    )
    expected = {(s.name, c.name) for c, own in game.solve(optimal="resident").items() for s in own}
    assert {(s, c) for s, own in enumerate(held(run("da_mtb", plain))) for c in own} == expected


@given(under_rules(students=6))
def test_measures_agree_with_all_pairs(plain):
    rng = random.Random(plain.seed)
    own = [plain.best(s, rng.choice(list(plain.schedules(s)))) for s in plain.students]
    allocation = allocation_of(plain.market(), own)
    assert envy(allocation).degree.tolist() == reference.envy_degrees(plain, own)
    assert envy(allocation).held_degree.tolist() == reference.envy_degrees(plain, own, True)
    assert set(
        allocation.market.entries.student[violated_entries(allocation)]
    ) == reference.violations(plain, own)


@given(under_rules(students=3))
def test_the_audit_rejects_exactly_the_schedules_that_break_a_rule(plain):
    rng = random.Random(plain.seed)
    entries, own = plain.market().entries, [set() for _ in plain.students]
    for student, course in zip(entries.student, entries.course, strict=True):
        own[student] |= {course} if rng.random() < 0.4 else set()
    result = audit(
        allocation_of(plain.market(), own),
        plain.lottery(),
        replace(mechanism("da_stb"), promises=type(mechanism("pmp").promises)(0)),
    )
    assert {f.student for f in result.findings} == {
        str(s) for s in plain.students if not plain.allows(s, own[s])
    }
