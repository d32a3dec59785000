"""The decorators that compile kernels, with a cache that cannot go stale.

A *kernel* is a function that numba turns into machine code. It never allocates: the plain function
beside it does, and the kernel writes into the arrays that it is given. That lets numba drop
reference counting, which would otherwise cost more than the work when tuples of arrays are passed
around.

A kernel must give the same results as ordinary Python. It runs so under NUMBA_DISABLE_JIT=1, where
a debugger can follow it, and for a very small term: see `kernels_for`. So it keeps two rules:

- Compiled arithmetic on whole numbers has 64 bits, but an element of `Ints` keeps its 32 in Python.
  A kernel widens one before a large product or shift.
- An index is never negative, unless it is a table's row: see `indices.py`. The tests run every
  kernel under NUMBA_BOUNDSCHECK=1, where such an index raises an error.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, update_wrapper
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from pmp_ray.jit.digest import kernel_digest
from pmp_ray.jit.signals import raise_any_interrupt_behind
from pmp_ray.resources import cache_folder

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
SMALL_MARKET = 150  # entries. With fewer, Python is done before numba would have loaded

_runs_as_python: ContextVar[bool] = ContextVar("runs_as_python", default=False)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache the machine code on disk."""
    return cast("F", _Kernel(function))


def callee(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to repeat in each."""
    return cast("F", _Helper(function, forceinline=False))


def inlined(function: F) -> F:
    """Compile a small function that only kernels call, into the body of each."""
    return cast("F", _Helper(function, forceinline=True))


def in_python(function: F) -> F:
    """Let kernels call a function of one whole number, which stays Python and returns nothing."""
    return cast("F", _InPython(function))


@contextmanager
def kernels_for(n_entries: int) -> Iterator[None]:
    """Within this, kernels run as plain Python if a market of so many entries is very small.

    Everywhere else they run as machine code.
    """
    token = _runs_as_python.set(n_entries < SMALL_MARKET)
    try:
        yield
    finally:
        _runs_as_python.reset(token)


def use_machine_code() -> None:
    """Run kernels as machine code for the rest of `kernels_for`: the market is small, but hard."""
    _runs_as_python.set(False)


class _Compiled:
    """A function that numba sees only when it is first needed as machine code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(cast("Any", self), function)
        self.function = function


class _Helper(_Compiled):
    def __init__(self, function: Callable[..., Any], forceinline: bool) -> None:
        super().__init__(function)
        self._forceinline = forceinline

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    @cached_property
    def dispatcher(self) -> Any:
        return _dispatchers().helper_dispatcher(self.function, self._forceinline)


class _InPython(_Compiled):
    def __call__(self, number: int) -> None:
        self.function(number)

    @cached_property
    def dispatcher(self) -> Any:
        return _dispatchers().python_dispatcher(self.function.__module__, self.function.__name__)


class _Kernel(_Compiled):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if not _runs_as_python.get():
            try:
                return self.dispatcher(*arguments, **keywords)
            except SystemError as error:  # as a signal may come out, if it arrives during a pause
                raise_any_interrupt_behind(error)
                raise
        with np.errstate(all="ignore"):  # as in machine code
            return self.function(*arguments, **keywords)

    @cached_property
    def dispatcher(self) -> Any:
        with _compile_time.counting():
            return _dispatchers().kernel_dispatcher(self.function, _compile_time.counting)


@cache
def _dispatchers() -> ModuleType:
    """Import numba, which is slow, when the first machine code is needed."""
    from pmp_ray.jit import dispatchers

    dispatchers.teach_numba(_Compiled)
    return dispatchers


def is_cached(module: ModuleType) -> bool:
    """Whether some run has begun to compile this module's kernels, as they now are."""
    kernels = [value for value in vars(module).values() if isinstance(value, _Kernel)]
    patterns = [f"kernels/{kernel_digest(kernel.function)}-*" for kernel in kernels]
    return all(any(cache_folder().glob(pattern)) for pattern in patterns)


class _Stopwatch:
    """Adds up seconds. A stretch inside another counts once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._is_running = False

    @contextmanager
    def counting(self) -> Iterator[None]:
        if self._is_running:
            yield
            return
        self._is_running = True
        began = time.perf_counter()
        try:
            yield
        finally:
            self._is_running = False
            self.seconds += time.perf_counter() - began


_compile_time = _Stopwatch()  # what this process has spent compiling and loading kernels


def timed(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The function's result, and its seconds less those spent compiling or loading kernels."""
    start = time.perf_counter() - _compile_time.seconds
    result = function(*arguments)
    return result, time.perf_counter() - _compile_time.seconds - start
