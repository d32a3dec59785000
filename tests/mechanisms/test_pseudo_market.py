import numpy as np
import pytest
from hypothesis import given

from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import mechanism
from tests import reference
from tests.plain import held, markets

PRICING = {"pmp": "cutoff", "aceei": "single", "aceei_kludgy": "discount"}


def run(name, plain, **options):
    return mechanism(name, SolverOptions(**options)).run(plain.market(), plain.lottery())


def assert_equilibrium(plain, allocation, pricing):
    """Definition 4, by brute force."""
    equilibrium, schedules = allocation.equilibrium, held(allocation)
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
