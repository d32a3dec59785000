"""The decorators that compile kernels, with a cache that cannot go stale.

A *kernel* is a function that numba turns into machine code. It never allocates: the plain function
beside it does, and the kernel writes into the arrays that it is given. That lets numba drop
reference counting, which would otherwise cost more than the work when tuples of arrays are passed
around.

A kernel must give the same results as ordinary Python. It runs so under NUMBA_DISABLE_JIT=1, where
a debugger can follow it, and on a very small market, which is solved before numba would have
loaded. Compiled arithmetic on whole numbers has 64 bits, but an element of `Ints` keeps its 32 in
Python, so a kernel widens one before a large product or shift. And an index may not be negative,
unless it is a table's row: see `indices.py`.
"""

import hashlib
import sys
import time
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from pmp_ray.resources import cache_folder

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
SMALL_ARGUMENTS = 10_000  # elements in all of a kernel's arrays


class Clock:
    """This process's account of its kernels. It decides how they run, and never what they give."""

    python_seconds_left = 1.0  # for small work in Python. It drops to 0 once numba is loaded
    compiling_seconds = 0.0  # including those spent loading compiled code
    is_compiling = False


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache the machine code on disk."""
    return cast("F", _Kernel(function))


def callee(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to repeat in each."""
    return cast("F", _Helper(function, forceinline=False))


def inlined(function: F) -> F:
    """Compile a small function that only kernels call, into the body of each."""
    return cast("F", _Helper(function, forceinline=True))


class _Compiled:
    """A function that numba sees only when it is first needed as machine code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(cast("Any", self), function)
        self.function = function

    @property
    def dispatcher(self) -> Any:
        raise NotImplementedError

    @property
    def _numba_type_(self) -> Any:
        """How numba finds the dispatcher, when a kernel that calls this function is compiled."""
        return self.dispatcher._numba_type_


class _Helper(_Compiled):
    def __init__(self, function: Callable[..., Any], forceinline: bool) -> None:
        super().__init__(function)
        self._forceinline = forceinline

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    @cached_property
    def dispatcher(self) -> Any:
        from pmp_ray.jit import dispatchers

        return dispatchers.helper_dispatcher(self.function, self._forceinline)


class _Kernel(_Compiled):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba only notices changes to a kernel's own file, so this name covers its callees too.
        self._version = _digest(function.__module__)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if Clock.python_seconds_left <= 0 or _size(arguments) > SMALL_ARGUMENTS:
            return self.dispatcher(*arguments, **keywords)
        began = time.perf_counter()
        with np.errstate(all="ignore"):  # as in machine code
            result = self.function(*arguments, **keywords)
        Clock.python_seconds_left -= time.perf_counter() - began
        return result

    @cached_property
    def dispatcher(self) -> Any:
        Clock.python_seconds_left = 0.0
        return _as_compiling(self._new_dispatcher)

    def _new_dispatcher(self) -> Any:
        from pmp_ray.jit import dispatchers

        return dispatchers.kernel_dispatcher(self.function, self._version, _as_compiling)


def _size(value: object) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else int(getattr(value, "size", 0))


def _as_compiling(work: Callable[[], T]) -> T:
    """Do this work, and put its time on the clock, unless it is part of other such work."""
    if Clock.is_compiling:
        return work()
    Clock.is_compiling, began = True, time.perf_counter()
    try:
        return work()
    finally:
        Clock.is_compiling = False
        Clock.compiling_seconds += time.perf_counter() - began


@cache
def _digest(module_name: str) -> str:
    """A hash of a module's source and of each module that it takes a kernel or a tuple from."""
    module, here = sys.modules[module_name], Path(__file__)
    files = Path(str(module.__file__)), *sorted(here.parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
    sources = {
        value.__module__
        for value in vars(module).values()
        if isinstance(value, _Compiled) or (isinstance(value, type) and hasattr(value, "_fields"))
    }
    for source in sorted(sources - {module_name}):
        digest.update(_digest(source).encode())
    return digest.hexdigest()[:16]


def is_cached(module_name: str) -> bool:
    """Whether some run has begun to compile this module's kernels, as they now are."""
    return any((cache_folder() / "kernels").glob(f"{_digest(module_name)}-*"))


def timed(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The function's result, and its seconds less those spent compiling or loading kernels."""
    start = time.perf_counter() - Clock.compiling_seconds
    result = function(*arguments)
    return result, time.perf_counter() - Clock.compiling_seconds - start
