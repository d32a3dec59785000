import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given

from pmp_ray.audit import audit
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import PriceRule
from pmp_ray.mechanisms.pseudo_market.book import open_book, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_options import Listing, list_budget_options
from pmp_ray.mechanisms.pseudo_market.budget_problem import bought_with, pose_budget_problem
from pmp_ray.mechanisms.pseudo_market.integer_program import optimise_budget_options
from pmp_ray.mechanisms.pseudo_market.local_search import search_budget_options
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.standin import standin
from pmp_ray.university.markets import MarketSampler
from tests import reference
from tests.plain import Plain, held, markets

PRICING = {"pmp": "cutoff", "aceei": "single", "aceei_kludgy": "discount"}


def run(name, plain, **options):
    return mechanism(name, SolverOptions(**options)).run(plain.market(), plain.lottery())


def assert_equilibrium(plain, allocation, pricing):
    """Definition 4, by brute force."""
    equilibrium, schedules = allocation.equilibrium, held(allocation.first_step or allocation)
    for student in plain.students:
        price = reference.prices(plain, student, pricing, equilibrium.parameter)
        budget = equilibrium.budget[student]
        best = plain.best(student, price=price, budget=budget - 1e-12)
        assert plain.allows(student, schedules[student])
        assert sum(price[course] for course in schedules[student]) <= budget + 1e-12
        assert plain.value(student, schedules[student]) >= plain.value(student, best) - 1e-7
    error = reference.clearing_error(plain, schedules, equilibrium.parameter)
    assert equilibrium.clearing_error == pytest.approx(error)
    assert equilibrium.exact == (error == 0)


@pytest.mark.parametrize("name", PRICING)
@given(markets() | markets(ties=True))
def test_the_exact_solver_gives_an_equilibrium_within_capacity(name, plain):
    allocation = run(name, plain)
    assert_equilibrium(plain, allocation, PRICING[name])
    assert (allocation.enrolled <= plain.capacity).all()


@given(markets(structures=["none"]))
def test_pmp_with_one_level_is_aceei(plain):
    pmp, aceei = run("pmp", plain), run("aceei", plain)
    assert held(pmp) == held(aceei)
    assert np.array_equal(pmp.equilibrium.parameter, aceei.equilibrium.parameter)


@pytest.mark.parametrize("name", PRICING)
@given(markets())
def test_the_papers_solver_gives_true_demands_and_says_whether_it_converged(name, plain):
    allocation = run(name, plain, solver="paper")
    assert_equilibrium(plain, allocation, PRICING[name])
    assert allocation.equilibrium.budget_shift == 0
    if allocation.equilibrium.converged:
        k = max([*plain.limit, 1])
        assert allocation.equilibrium.clearing_error <= (k * len(plain.capacity) / 2) ** 0.5
        assert (allocation.enrolled - plain.capacity).max() <= k - 1


@pytest.mark.parametrize("name", PRICING)
def test_both_solvers_keep_their_promises_at_the_papers_size(name):
    market, lottery = MarketSampler(*standin()).draw(0), Lottery.draw(6023, 0)
    exact, paper = (mechanism(own).run(market, lottery) for own in (name, f"{name}_paper"))
    assert exact.equilibrium.exact
    assert exact.equilibrium.budget_shift <= 0.01 + 1e-12
    assert audit(exact, lottery, mechanism(name)).passed
    assert paper.equilibrium.converged
    assert paper.equilibrium.clearing_error <= (5 * 756 / 2) ** 0.5
    assert (paper.enrolled - market.capacity).max() <= 4
    assert audit(paper, lottery, mechanism(f"{name}_paper")).passed


def test_without_the_second_stage_budgets_stay_as_drawn(tiny):
    market, lottery = MarketSampler(*tiny).draw(0, sigma=1.5), Lottery.draw(480, 0)
    moved, fixed = (
        mechanism("aceei", SolverOptions(max_budget_shift=shift)).run(market, lottery)
        for shift in (0.01, 0)
    )
    assert 0 < moved.equilibrium.budget_shift <= 0.01 + 1e-12
    assert fixed.equilibrium.budget == pytest.approx(1 + 0.25 * lottery.number / 479, abs=1e-15)
    assert (fixed.enrolled <= market.capacity).all()


def at_random_prices(plain):
    market, rng = plain.market(), np.random.default_rng(plain.seed)
    rule = PriceRule.of("discount", market)
    book = open_book(market, rule, rule.budgets(plain.lottery().number))
    set_prices(
        market, book, rng.uniform(0.3, 1.6, market.n_courses) * (rng.random(market.n_courses) < 0.8)
    )
    return market, book, rng


@pytest.mark.parametrize("shift", [0.25, 0.1])
@given(markets(structures=["none", "year_only"]))
def test_options_kept_from_earlier_prices_are_those_that_would_be_listed_afresh(shift, plain):
    market, book, rng = at_random_prices(plain)
    most = {"top_budget": 1 + market.budget_spread, "most": 1000}
    before, _, _ = list_budget_options(market, book, 0.25, **most)
    set_prices(market, book, np.append(rng.uniform(0, 1.3), book.parameter[1:]))
    earlier = Listing(before, 0.25, np.array([0 in own for own in plain.utility]))
    kept, fresh = (
        list_budget_options(market, book, shift, **most, earlier=own) for own in (earlier, None)
    )
    assert all(map(np.array_equal, [*kept[0], kept[1]], [*fresh[0], fresh[1]]))


@pytest.mark.parametrize("contested", [False, True])
@given(markets(students=7, courses=5, structures=["none", "year_only"]))
def test_the_second_stage_finds_the_best_choice_of_options(contested, plain):
    """At random prices and with a wide shift, against every combination of options."""
    market, book, rng = at_random_prices(plain)
    top = 1 + market.budget_spread
    options, envious, _ = list_budget_options(market, book, 0.25, top, 1000, contested)
    assume(len(options.student))
    problem = pose_budget_problem(market, book, options, envious)

    def cost(taken):
        """Seats over count twice. Infinite if a student envies one who drew worse."""
        budget = book.budget.copy()
        budget[options.student[taken]] = options.budget[taken]
        price = [reference.prices(plain, s, "discount", book.parameter) for s in plain.students]
        own = [plain.best(s, price=price[s], budget=budget[s]) for s in plain.students]
        for s, other in itertools.permutations(plain.students, 2):
            free = {c for c in plain.courses if contested and price[s][c] == 0}
            copied = plain.best(s, free | {c for c in own[other] if price[s][c] <= price[other][c]})
            if (
                book.budget[s] > book.budget[other]
                and plain.value(s, copied) > plain.value(s, own[s]) + 1e-9
            ):
                return np.inf
        excess = [sum(c in schedule for schedule in own) - plain.capacity[c] for c in plain.courses]
        return sum(
            2 * z if z > 0 else -z * (t > 0) for z, t in zip(excess, book.parameter, strict=True)
        )

    each = [range(*ends) for ends in itertools.pairwise(problem.chooser_start)]
    assume(np.prod([len(own) for own in each]) <= 64)
    least = min(cost(list(taken)) for taken in itertools.product(*each))
    assert cost(optimise_budget_options(problem, problem.unmoved, 2)) == least
    start = bought_with(problem, options, rng.uniform(1, top, market.n_students))
    assert np.bincount(problem.chooser[start]).tolist() == [1] * len(each)
    found, _ = search_budget_options(problem, start, rng.random(300), 2)
    assert least <= cost(found) <= cost(start) < np.inf


def test_two_schedules_with_one_score_are_two_budget_options():
    market = Plain([{0: 1, 1: 1, 2: 2}, {}], [1] * 3, [1, 1]).market()
    market = replace(market, entries=market.entries._replace(score=market.utility))
    book = open_book(market, PriceRule.of("single", market), np.array([1.1, 1.2]))
    set_prices(market, book, np.array([1.2, 1.099, 1.095])[np.argsort(market.entries.course)])
    options, _, _ = list_budget_options(market, book, shift=0.01, top_budget=1.25, most=10)
    assert (options.cost.tolist(), options.unmoved.tolist()) == (
        [1.099, 1.095, 0],
        [True, False, False],
    )
