"""Kernels are compiled once, and never run stale."""

import os
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from pmp_ray.jit.decorators import inlined
from tests.test_package import python


def test_a_cached_kernel_notices_a_change_in_another_file(tmp_path):
    header = "from pmp_ray.jit.decorators import inlined, kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import g\n@kernel\ndef f(): return g()\n"
    )
    env = {
        **os.environ,
        "PMP_RAY_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    for number in "12":
        (tmp_path / "callee.py").write_text(f"{header}@inlined\ndef g(): return {number}\n")
        assert (
            python("import caller; print(caller.f.dispatcher())", cwd=tmp_path, env=env).strip()
            == number
        )
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 2


def test_a_helper_is_compiled_once_for_every_kind_of_whole_number():
    @inlined
    def twice(number):
        return 2 * number

    @numba.njit
    def caller(narrow):
        return twice(narrow[0]) + twice(3) + twice(len(narrow))

    assert twice.dispatcher.signatures == []
    assert caller(np.array([5], np.int32)) == 18
    assert len(twice.dispatcher.signatures) == 1


def test_of_two_processes_that_start_together_only_one_compiles(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time, numba.extending\n"
        "from pmp_ray.jit.decorators import kernel\n"
        "def g(): pass\n"
        "numba.extending.overload(g)(lambda: time.sleep(3) or (lambda: 7))\n"
        "@kernel\n"
        "def f(): return g()\n"
    )
    code = "from slow import f; print(f.dispatcher(), len(f.dispatcher.stats.cache_misses))"
    env = {**os.environ, "PMP_RAY_CACHE_DIR": str(tmp_path / "cache")}
    with ThreadPoolExecutor() as threads:
        runs = [threads.submit(python, code, cwd=tmp_path, env=env) for _ in range(2)]
    assert sorted(run.result() for run in runs) == ["7 0\n", "7 1\n"]


def test_a_damaged_kernel_cache_is_made_again(tmp_path):
    (tmp_path / "seven.py").write_text(
        "from pmp_ray.jit.decorators import kernel\n@kernel\ndef f(): return 7\n"
    )
    env = {**os.environ, "PMP_RAY_CACHE_DIR": str(tmp_path / "cache")}
    assert python("import seven; print(seven.f.dispatcher())", cwd=tmp_path, env=env) == "7\n"
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    code.write_bytes(b"")
    assert python("import seven; print(seven.f.dispatcher())", cwd=tmp_path, env=env) == "7\n"
    assert code.stat().st_size > 0


def test_a_cache_that_names_a_class_which_is_gone_is_made_again(tmp_path):
    (tmp_path / "first.py").write_text(
        "from pmp_ray.jit.decorators import kernel\n@kernel\ndef f(pair): return pair[0]\n"
    )
    env = {**os.environ, "PMP_RAY_CACHE_DIR": str(tmp_path / "cache")}
    for name in "Before", "AfterAnUpgrade":
        (tmp_path / "pairs.py").write_text(
            f"import collections\n{name} = collections.namedtuple('{name}', 'a b')\n"
        )
        code = f"import first, pairs; print(first.f.dispatcher(pairs.{name}(7, 8)))"
        assert python(code, cwd=tmp_path, env=env) == "7\n"


@pytest.mark.parametrize("is_any_writable", [True, False])
def test_an_unwritable_cache_is_done_without_and_never_goes_stale(tmp_path, is_any_writable):
    header = "from pmp_ray.jit.decorators import inlined, kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import g\n@kernel\ndef f(): return g()\n"
    )
    # Not even root can make a folder inside a file.
    (blocked := tmp_path / ("file" if is_any_writable else "__pycache__")).touch()
    env = {
        **os.environ,
        "PMP_RAY_CACHE_DIR": str(blocked / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    env |= {} if is_any_writable else dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(blocked))
    code = "import sys, caller; sys.stderr = sys.stdout; print(caller.f.dispatcher())"
    for number in "12":
        (tmp_path / "callee.py").write_text(f"{header}@inlined\ndef g(): return {number}\n")
        warning, answer = python(code, cwd=tmp_path, env=env).splitlines()
        assert ("PMP_RAY_CACHE_DIR" in warning, answer) == (True, number)


@pytest.mark.parametrize(
    ("importing", "expression"),
    [
        ("from constants import SEATS", "SEATS"),
        ("from constants import SEATS as N", "N"),
        ("import constants", "constants.SEATS"),
        ("from constants import ROW", "ROW[1000]"),
        ("from helper import seats", "seats()"),
    ],
)
def test_a_cached_kernel_notices_a_constant_in_another_file(tmp_path, importing, expression):
    header = "from pmp_ray.jit.decorators import inlined, kernel\n"
    (tmp_path / "helper.py").write_text(
        f"{header}from constants import SEATS\n@inlined\ndef seats(): return SEATS\n"
    )
    (tmp_path / "caller.py").write_text(
        f"{header}{importing}\n@kernel\ndef f(): return {expression}\n"
    )
    env = {
        **os.environ,
        "PMP_RAY_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    for number in "12":
        (tmp_path / "constants.py").write_text(
            f"import numpy\nSEATS = {number}\nROW = numpy.zeros(2000, int)\nROW[1000] = SEATS\n"
        )
        assert python("import caller; print(caller.f())", cwd=tmp_path, env=env).strip() == number
