"""Small work that calls every kernel.

Run as a module, it runs them as Python, refuses a negative index, and prints the digests.
"""

import hashlib
import json
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

from pmp_ray.arrays import FEW_KEYS, group_by
from pmp_ray.audit import audit
from pmp_ray.calibration.parameters import Layout
from pmp_ray.calibration.rounds import Batch, Rounds
from pmp_ray.jit.decorators import _Kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.mistakes import with_noise
from pmp_ray.market.prices import PriceRule
from pmp_ray.measures import explanations
from pmp_ray.measures.envy import envy
from pmp_ray.measures.explanations import explain
from pmp_ray.measures.metrics import measure
from pmp_ray.mechanisms.optimal_reserves import eligible_seated
from pmp_ray.mechanisms.pseudo_market import budget_stage, closing_chains, exact
from pmp_ray.mechanisms.pseudo_market.book import open_book, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_options import list_budget_options
from pmp_ray.mechanisms.pseudo_market.limits import Phase, SearchLimits
from pmp_ray.mechanisms.registry import LABELS, mechanism
from pmp_ray.mechanisms.second_step import improve_by_ties
from pmp_ray.randomness import Seed
from pmp_ray.standin import standin
from pmp_ray.strategy import experience, learning, trials
from pmp_ray.strategy.game import Game
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.registration.moments import observed_moments
from tests.plain import Plain, Reservation
from tests.plain_rules import Ruled


def similar_tastes(rng, students, courses):
    utility = rng.uniform(0.1, 1, (students, courses)) + np.arange(courses) / 4
    return [dict(enumerate(own)) for own in utility]


def crowded():
    rng, students = np.random.default_rng(0), 24
    return Plain(
        similar_tastes(rng, students, courses=8),
        capacity=[0, 9, 8, 7, 6, 6, 5, 5],
        limit=[0] + [3] * (students - 1),
        year=rng.integers(2, size=students).tolist(),
        department=rng.integers(3, size=students).tolist(),
        reservations=[Reservation(7, 2, frozenset({0}), frozenset({0, 1}))],
        structure="year_first",
    )


def long_lists_under_rules():
    """Each student has 70 entries, so her exclusions fill one word of bits and begin another."""
    rng, students, courses = np.random.default_rng(1), 5, 70
    return Ruled(
        similar_tastes(rng, students, courses),
        capacity=[1] * courses,
        limit=[3] * students,
        family=[course // 2 for course in range(courses)],
        credits=[course % 4 for course in range(courses)],
        max_credits=[4, 7, np.inf, 5, 0],
        meetings=[[(course % 9, course % 9 + 1)] for course in range(courses)],
        conflicts={frozenset({34, 33}), frozenset({1, 32})},
        required={(0, 3), (1, 69)},
        adjustments={(2, 60, 68): 1.5, (3, 64, 69): -2.0},
    )


def short_lists_under_rules():
    plain = long_lists_under_rules()
    utility = [{course: hers[course] for course in range(60, 70)} for hers in plain.utility]
    return replace(plain, utility=utility)


def with_ties():
    utility = [
        {course: 1 + (student * course) % 2 for course in range(student % 3, 4)}
        for student in range(7)
    ]
    return Plain(utility, capacity=[3, 1, 1, 2], limit=[1] * 7)


def of_mechanisms(*markets):
    for plain in markets:
        market, lottery, kind = plain.market(), plain.lottery(), len(plain.limit)
        yield f"{kind} reserves", eligible_seated(market, lottery)
        for name in LABELS:
            if market.rules is not None and name == "ps_reserves":
                continue
            allocation = mechanism(name).run(market, lottery)
            yield f"{kind} {name} seats", allocation.share
            if (equilibrium := allocation.equilibrium) is not None:
                yield f"{kind} {name} prices", [*equilibrium.parameter, *equilibrium.budget]
            yield f"{kind} {name} measures", [row.value for row in measure(allocation)]
            yield f"{kind} {name} audit", audit(allocation, lottery, mechanism(name)).passed
            if name in ("pmp", "rsd_actual"):
                yield f"{kind} {name} reasons", list(explain(allocation).reason)


def of_rare_paths():
    market = long_lists_under_rules().market()
    # Prices close to utilities make for long searches, and wide shifts for envy among options.
    rule = PriceRule.of("single", market)
    book = open_book(market, rule, rule.budgets(np.arange(market.n_students)))
    set_prices(market, book, np.arange(market.n_courses) / 80)
    options, envious, _ = list_budget_options(market, book, shift=0.25, top_budget=1.5, most=1000)
    yield "budget options", options.budget
    yield "envious pairs", envious
    yield (
        "best schedule",
        market.best_schedule(2, market.capacity > 0, [market.entries.start[3] - 1]),
    )
    # One student has seats and the others none, so they envy her by several courses.
    unequal = Allocation(market, book.held & (market.entries.student == 2))
    yield "deep envy", envy(unequal).degree
    short = short_lists_under_rules()
    seated = mechanism("rsd_actual").run(short.market(), short.lottery())
    rank, is_open = seated.market.entries.priority, seated.market.capacity > 0
    yield "ties under rules", improve_by_ties(seated, short.lottery(), rank, is_open).share
    yield "claims", closing_chains._claims(unequal).is_claimed
    yield (
        "clash",
        explanations._has_clash(market.entries, market.rules, np.arange(9, dtype=np.int32)),
    )


def of_strategies(plain):
    """One short round of each stage, under each mechanism that is played."""
    market = plain.market()
    stages = [learning.Stage(1, n_plans, 1, n_groups=1, n_new=1, memory=2) for n_plans in (1, 2)]
    with (
        mock.patch.multiple(learning, STAGES=stages, GOAL=-1),
        mock.patch.object(experience, "FEW_STUDENTS", 0),
        mock.patch.object(trials, "ALL_LOTTERIES_UP_TO", 0),
    ):
        for name in "boston", "seniority_draft", "bidding":
            game = Game(market, mechanism(name).promises, np.arange(market.n_students) % 5 == 2)
            plans = learning.Learning(game, Seed(0), lambda lottery: lottery).plans
            reports = plans.drawn(np.random.default_rng(0))
            yield f"{market.n_students} {name} reports", np.concatenate(reports)


def of_university():
    university, model = standin("tiny")
    yield "drawn market", MarketSampler(university, model).draw(0, choice_set_size=6).utility
    yield "a few priorities", long_lists_under_rules().market().priorities.of([4], [69])
    yield "many keys", group_by(np.arange(FEW_KEYS + 1) % 7, 7)[1]
    yield "mistakes", with_noise(crowded().market(), 0.2, Seed(0))
    yield "observed moments", observed_moments(university)
    rounds = Rounds(
        university, university.capacity, university.reservations.seats, 6, "course_shares", 5, 0
    )
    batch = Batch(Layout(university).vector(model), "fit", range(1))
    yield "favoured seats", observed_moments(university, has_taste=True)
    yield "simulated moments", rounds.moments(batch)
    yield "slopes", rounds.slopes(batch).toarray()


ONE_OF_EACH = Phase.TOGETHER, Phase.ALTERNATING, Phase.AFRESH
SHORT = SearchLimits(attempts=ONE_OF_EACH, fruitless_alternations=4, joint_rounds=5)


@contextmanager
def short_searches():
    """They keep this quick, and take the exact solver to pricing out."""
    with (
        mock.patch.object(exact, "LIMITS", SHORT),
        mock.patch.multiple(budget_stage, LEAST_SEARCH_STEPS=100),
    ):
        yield


def digests():
    markets = crowded(), long_lists_under_rules(), with_ties()
    with short_searches():
        results = [*of_mechanisms(*markets), *of_rare_paths(), *of_university()]
    results += [*of_strategies(crowded()), *of_strategies(short_lists_under_rules())]
    return {name: hashlib.sha256(np.asarray(own).tobytes()).hexdigest() for name, own in results}


class NoNegativeIndex(np.ndarray):
    """An array that refuses the indices that machine code would misread."""

    def _checked(self, index):
        places = index[1:] if type(index) is tuple else (index,) * (self.ndim == 1)
        for place in places:
            if type(place) is not slice and place < 0:
                raise IndexError(f"a kernel has the negative index {index}")
        return index

    def __getitem__(self, index):
        return super().__getitem__(self._checked(index))

    def __setitem__(self, index, value):
        super().__setitem__(self._checked(index), value)


def guarded(argument):
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(guarded, argument))
    return argument.view(NoNegativeIndex) if isinstance(argument, np.ndarray) else argument


def call_guarded(calls, kernel, *arguments, **keywords):
    """The guard triples a call's time, so it covers the first few of each kernel and signature."""
    calls[key := (kernel, *map(type, arguments))] += 1
    return kernel.function(*guarded(arguments) if calls[key] <= 3 else arguments, **keywords)


if __name__ == "__main__":
    calls = Counter()
    with mock.patch.object(
        _Kernel, "__call__", lambda *own, **keys: call_guarded(calls, *own, **keys)
    ):
        print(json.dumps(digests()))
