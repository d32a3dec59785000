"""The decorators that compile kernels, with a cache that cannot go stale.

A kernel never allocates: the plain function beside it does. That lets numba drop reference
counting, which would otherwise cost more than the work when tuples of arrays are passed around.
"""

import hashlib
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from pmp_ray.resources import cache_folder

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache the machine code on disk."""
    # numba only notices changes to a kernel's own file, so the folder's name covers its callees.
    default = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder() / "kernels" / _digest(function.__module__))
    try:
        return _compile(function, cache=True)
    finally:
        numba.config.CACHE_DIR = default


def callee(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to repeat in each."""
    return _widening(_compile(function, no_cpython_wrapper=True))


def inlined(function: F) -> F:
    """Compile a small function that only kernels call, into the body of each."""
    return _widening(_compile(function, forceinline=True, no_cpython_wrapper=True))


def _widening(function: F) -> F:
    """Give it all whole numbers as 64 bits. numba would compile it for each width and constant."""
    dispatcher: Any = function
    if numba.extending.is_jitted(dispatcher):  # it is not, under NUMBA_DISABLE_JIT
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widen, args)), kws)
    return function


def _widen(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def _compile(function: F, **options: bool) -> F:
    decorate = numba.njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)
    return cast("F", decorate(function))


@cache
def _digest(module_name: str) -> str:
    """A hash of a module's source and of each module that it takes a kernel or a tuple from."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes() + Path(__file__).read_bytes())
    sources = {
        value.__module__
        for value in vars(module).values()
        if numba.extending.is_jitted(value)
        or (isinstance(value, type) and hasattr(value, "_fields"))
    }
    for source in sorted(sources - {module_name}):
        digest.update(_digest(source).encode())
    return digest.hexdigest()[:16]


def timed(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The function's result, and its seconds less those spent compiling or loading kernels."""
    compiling: list[float] = []
    start = time.perf_counter()
    with event.install_timer("numba:compiler_lock", compiling.append):
        result = function(*arguments)
    return result, time.perf_counter() - start - sum(compiling)
