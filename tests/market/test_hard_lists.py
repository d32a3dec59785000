"""One student's hard list: HiGHS's answers, the limit on them, and stopping when told to."""

import itertools
import random
import signal
import threading
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.optimize import linear_sum_assignment

from pmp_ray import InputError, allocate_term
from pmp_ray.audit.schedules import FINE, witnesses
from pmp_ray.market import her_program, highs, referral
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.her_program import HerProgram
from pmp_ray.market.rules import NO_FAMILY
from pmp_ray.process import NOT_WAITED_FOR
from tests.helpers import wait_until
from tests.market.test_demand import priced
from tests.plain import allocation_of
from tests.plain_rules import ruled_markets, whole_markets

any_rules = ruled_markets(students=2, courses=9, limit=4) | whole_markets(students=2, courses=12)


@given(any_rules)
def test_highs_gives_the_best_affordable_schedule_and_remembers_only_what_still_holds(plain):
    market, price, entry_price = priced(plain)
    first, end = market.entries.start[:2]
    if market.rules is None or first == end:
        return
    program = HerProgram(market, 0)
    cost = np.where(market.is_section, market.with_pool(entry_price), np.inf)[first:end]
    for budget in 1.0, 0.5, 1.5:
        places = program.better_schedule(cost, budget, NO_FAMILY, to_beat=0.0)
        schedule = set(market.entries.course[first + places])
        best = plain.best(0, price=price, budget=budget)
        assert cost[places].sum() <= budget
        assert plain.value(0, schedule) == pytest.approx(plain.value(0, best))


def a_week_too_full(n_courses=30, n_sections=8, hours=6):
    """She may take 12 courses, but every section meets at one of so many `hours`."""
    rng = random.Random(0)
    courses = pd.DataFrame(
        {"course": f"C{course}", "section": section, "capacity": 5, "slot": rng.randrange(hours)}
        for course in range(n_courses)
        for section in range(n_sections)
    )
    ratings = [rng.randint(900, 999) for _ in courses.index]
    preferences = courses[["course", "section"]].assign(student="Ann", utility=ratings)
    return pd.DataFrame({"student": ["Ann"], "max_courses": 12}), courses, preferences


@pytest.mark.parametrize("name", ["pmp", "rsd"])
def test_one_who_asks_for_more_than_fits_in_a_week_gets_her_best_week(name):
    students, courses, preferences = a_week_too_full()
    seats = allocate_term(students, courses, preferences, mechanism=name).allocation
    rated = courses.assign(utility=preferences.utility, section=courses.section.astype(str))
    # A week is a matching of hours to courses, which SciPy solves in another way.
    worth = rated.pivot_table("utility", "slot", "course", aggfunc="max", fill_value=0).to_numpy()
    assert seats.merge(rated).utility.sum() == worth[linear_sum_assignment(worth, True)].sum()


def with_many_pairs():
    students, courses, preferences = a_week_too_full(hours=20)
    rng, names = random.Random(1), courses.course.unique()
    adjustments = pd.DataFrame(
        {"student": "Ann", "course_a": one, "course_b": other, "adjustment": rng.randint(-400, 400)}
        for one, other in itertools.combinations(names, 2)
    )
    return {"students": students, "courses": courses, "preferences": preferences} | {
        "adjustments": adjustments
    }


def test_past_the_limit_the_run_stops_and_names_her(monkeypatch):
    monkeypatch.setattr(her_program, "MOST_NODES", 0)
    with pytest.raises(InputError, match=r'student "Ann" could not be found .* 240 sections'):
        allocate_term(**with_many_pairs(), mechanism="rsd")


def test_ctrl_c_takes_effect_while_highs_runs_and_highs_then_ends_too(monkeypatch):
    run, solvers, was_heard = highs._run_on_a_thread, [], threading.Event()

    def press_ctrl_c(_):
        if not was_heard.is_set():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            was_heard.wait(60)

    def interrupted(solver):
        solvers.append(solver)
        solver.cbMipInterrupt.subscribe(press_ctrl_c)
        return run(solver)

    monkeypatch.setattr(highs, "_run_on_a_thread", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            allocate_term(**with_many_pairs(), mechanism="rsd")
    finally:
        signal.signal(signal.SIGINT, handler)
        was_heard.set()
    wait_until(lambda: NOT_WAITED_FOR not in [thread.name for thread in threading.enumerate()])
    assert [solver.getModelStatus().name for solver in solvers] == ["kInterrupt"]


@given(any_rules)
def test_the_audit_is_as_exact_when_it_asks_highs_at_once(plain):
    market, price, entry_price = priced(plain)
    best = allocation_of(market, [plain.best(own, price=price, budget=1) for own in plain.students])
    budget = np.ones(market.n_students)
    with mock.patch.object(referral, "MOST_PATIENCE", 0):
        assert (witnesses(best, entry_price, budget, best.value_to_beat) == FINE).all()
        nothing = Allocation(market, np.zeros(market.n_entries))
        beaten = witnesses(nothing, entry_price, budget, best.value * 0.999)
    assert ((beaten != FINE) == (best.value > 0)).all()
