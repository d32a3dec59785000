"""Each reason, and each place on a waiting list, meets its definition by brute force."""

import pytest
from hypothesis import given

from pmp_ray.measures.explanations import KEPT_OUT, explain
from pmp_ray.measures.waitlists import waiting_entries
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.term.turned_away import queues_of
from tests import reference
from tests.mechanisms.test_pseudo_market import PRICING
from tests.mechanisms.test_queues import run
from tests.plain import held
from tests.plain_rules import whole_markets


def sections_of(plain, student, family):
    return {course for course in plain.utility[student] if plain.family[course] == family}


@pytest.mark.parametrize("name", ["pmp", "aceei", "rsd_actual", "da_stb"])
@given(whole_markets(students=6, courses=8))
def test_every_missing_course_has_one_reason_that_meets_its_definition(name, plain):
    allocation = run(name, plain)
    equilibrium, entries, own = allocation.equilibrium, allocation.market.entries, held(allocation)
    found, told = explain(allocation, queues_of(allocation, plain.lottery(), mechanism(name))), []
    for entry, reason, cause in zip(found.entry, found.reason, found.cause, strict=True):
        student, family = entries.student[entry], plain.family[entries.course[entry]]
        told.append((student, family))
        mine, sections = own[student], sections_of(plain, student, family)
        offered = {s for s in sections if all(plain.capacity[c] for c in plain.with_pools([s]))}
        price, budget = [0 if course in mine else 1 for course in plain.courses], 0
        has_moved = student in entries.student[allocation.second_step]
        if equilibrium is not None and not has_moved:
            price = reference.prices(plain, student, PRICING[name], equilibrium.parameter)
            budget = equilibrium.budget[student]
        worth = {c: plain.value(student, {c}) for c in sections}
        # Of a course that she has, only the sections that she values above her own count.
        hers = {plain.part[c]: worth[c] for c in sections & mine}
        asked = {c for c in offered if not hers or worth[c] > hers[plain.part[c]]}
        with_seats = [c for c in plain.courses if plain.capacity[c]]
        would_take = any(
            asked & schedule
            and plain.value(student, schedule) > plain.value(student, mine) + 1e-7
            and sum(
                price[c] for c in plain.with_pools(set(plain.sections(schedule)) - (offered - mine))
            )
            <= budget
            for schedule in plain.schedules(student, with_seats)
        )
        assert would_take == (reason in KEPT_OUT)

        seat = entries.course[cause]
        seated = [plain.level(s, seat) for s in plain.students if seat in own[s]]
        is_full = len(seated) == plain.capacity[seat]
        is_outranked = name == "pmp" and all(level > plain.level(student, seat) for level in seated)
        added = [s for s in plain.schedules(student, mine | plain.with_pools(offered)) if s > mine]
        holds = {
            "below_cutoff": is_outranked,
            "over_budget": equilibrium
            and allocation.prices[cause] > 0
            and not (is_outranked and is_full),
            "reserved": not is_full and any(r.course == seat for r in plain.reservations),
            "full": is_full and (has_moved or not equilibrium),
            "not_given": not is_full and name == "da_stb",
            "no_seats": entries.course[entry] not in offered,
            "other_section": sections & mine,
            "clash": seat in mine and not added,
            "course_limit": plain.count_courses(mine) == plain.limit[student],
            "credit_limit": plain.max_credits[student] < 99 and not added,
            "no_fit": not added,
            "substitute": any(
                own < 0 and key[0] == student and {*key[1:]} <= mine | sections
                for key, own in plain.adjustments.items()
            ),
        }
        assert holds[reason]
    listed = {(s, plain.family[c]) for s in plain.students for c in plain.utility[s]}
    lacking = listed - {(s, plain.family[c]) for s in plain.students for c in own[s]}
    assert (len(set(told)), set(told) >= lacking) == (len(told), True)


@pytest.mark.parametrize("name", ["pmp", "rsd_actual"])
@given(whole_markets(students=7, courses=8))
def test_a_waiting_list_has_those_who_would_take_the_seat_by_priority_then_luck(name, plain):
    allocation, luck = run(name, plain), plain.lottery().number
    own, entries = held(allocation), allocation.market.entries
    empty = {c for c in plain.courses if allocation.enrolled[c] < plain.capacity[c]}

    def waits(student, section):
        sections = sections_of(plain, student, plain.family[section])
        offered = {s for s in sections if all(plain.capacity[c] for c in plain.with_pools([s]))}
        usable = {s for s in sections if plain.with_pools([s]) <= empty | own[student]}
        if section not in offered - usable:
            return False
        shut = {s for s in offered if plain.part[s] not in {plain.part[c] for c in usable}}
        others = {
            s
            for s in usable | (shut if section in shut else set())
            if plain.part[s] != plain.part[section]
        }
        seats = set(plain.sections(own[student])) - sections | others | {section}
        best = plain.best(student, plain.with_pools(seats))
        return plain.value(student, best) > plain.value(student, own[student]) + 1e-7

    expected = sorted(
        (c, -plain.level(s, c), -luck[s], s)
        for s in plain.students
        for c in plain.utility[s]
        if waits(s, c)
    )
    waiting = waiting_entries(allocation, plain.lottery())
    found = list(zip(entries.course[waiting], entries.student[waiting], strict=True))
    assert found == [(course, student) for course, *_, student in expected]
