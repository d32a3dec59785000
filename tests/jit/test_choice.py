"""Whether a kernel runs as Python goes by the market's size, and numba's inner names may go."""

import os

import pytest

from pmp_ray.jit import decorators
from pmp_ray.jit.decorators import kernels_for, use_machine_code
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.registry import mechanism
from tests.test_package import python


@pytest.fixture
def runs_as_python(monkeypatch):
    """A kernel that tells how it ran."""
    monkeypatch.setattr(decorators, "SMALL_MARKET", 100)
    probe = decorators.kernel(lambda: True)
    probe.dispatcher = lambda: False
    return probe


def test_only_a_small_market_runs_as_python(runs_as_python):
    assert not runs_as_python()
    with kernels_for(99):
        assert all(runs_as_python() for _ in range(1000))
        with kernels_for(100):
            assert not runs_as_python()
        assert runs_as_python()
        use_machine_code()
        assert not runs_as_python()
    assert not runs_as_python()


def test_a_small_market_with_no_equilibrium_goes_on_in_machine_code(runs_as_python):
    # With equal budgets and equal tastes, any price seats both students or neither.
    market = build_market([0, 1], [0, 0], [1.0, 1.0], capacity=[1], max_courses=[1, 1])
    with kernels_for(market.n_entries):
        allocation = mechanism("pmp").run(market.with_budget_spread(0), Lottery.draw(2, 0))
        assert (allocation.equilibrium.exact, runs_as_python()) == (False, False)


def test_kernels_compile_in_a_numba_that_lacks_the_inner_names(tmp_path):
    (tmp_path / "last.py").write_text(
        "from pmp_ray.jit.decorators import inlined, kernel\n"
        "@inlined\ndef at(row, place): return row[place]\n"
        "@kernel\ndef of(row, place): return at(row, place)\n"
    )
    code = (
        "import numpy, numba.core.cpu, numba.core.typed_passes, sys, types, last; "
        "bare = lambda name, *gone: types.SimpleNamespace(**{key: value for key, value in "
        "vars(sys.modules[name]).items() if key not in gone}); "
        "sys.modules['numba.core.cpu'] = bare('numba.core.cpu', 'CPUTargetOptions'); "
        "sys.modules['numba.core.typed_passes'] = "
        "bare('numba.core.typed_passes', 'NoPythonSupportedFeatureValidation'); "
        "print(last.of(numpy.array([10, 20, 30]), -1), '_nrt' in last.of.dispatcher.targetoptions)"
    )
    env = {**os.environ, "PMP_RAY_CACHE_DIR": str(tmp_path / "cache")}
    assert python(code, cwd=tmp_path, env=env) == "30 False\n"
