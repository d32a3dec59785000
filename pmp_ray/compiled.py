"""The decorators that compile kernels, with a cache that cannot go stale.

A *kernel* is a function that numba turns into machine code. It never allocates: the plain function
beside it does, and the kernel writes into the arrays that it is given. That lets numba drop
reference counting, which would otherwise cost more than the work when tuples of arrays are passed
around.

With NUMBA_DISABLE_JIT=1 every kernel runs as ordinary Python, where a debugger can follow it, and
must give the same results. Compiled arithmetic on whole numbers has 64 bits, but an element of
`Ints` keeps its 32 in Python, so a kernel widens one before a large product or shift.
"""

import hashlib
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from pmp_ray.resources import cache_folder

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
LONGEST_WAIT = 120  # seconds for another process to compile one kernel


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache the machine code on disk."""
    # numba only notices changes to a kernel's own file, so the folder's name covers its callees.
    folder, default = (
        cache_folder() / "kernels" / _digest(function.__module__),
        numba.config.CACHE_DIR,
    )
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = _compile(function, cache=True)
    finally:
        numba.config.CACHE_DIR = default
    if numba.extending.is_jitted(dispatcher):  # it is not, under NUMBA_DISABLE_JIT
        dispatcher.compile = partial(
            _in_turn, partial(_load_or_compile, dispatcher), folder / function.__name__
        )
    return cast("F", dispatcher)


def callee(function: F) -> F:
    """Compile a function that only kernels call, and that is too large to repeat in each."""
    return _helper(function)


def inlined(function: F) -> F:
    """Compile a small function that only kernels call, into the body of each."""
    return _helper(function, forceinline=True)


def _helper(function: F, **options: bool) -> F:
    """Compile a function for kernels to call, with its arguments in order or by keyword."""
    dispatcher = _compile(function, no_cpython_wrapper=True, **options)
    if numba.extending.is_jitted(dispatcher):
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, keywords: resolve(
            tuple(map(_widen, args)), {name: _widen(kind) for name, kind in dict(keywords).items()}
        )
    return cast("F", dispatcher)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    return numba.njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)(function)


def _widen(kind: Any) -> Any:
    """The type that a helper is compiled for, given the type of the argument that it is passed.

    Left alone, numba compiles a helper again for each width of integer, and each constant.
    """
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def _load_or_compile(dispatcher: Any, signature: Any) -> Any:
    """A cache that is damaged, or whose disk is full, costs time but stops nothing."""
    attempt = partial(type(dispatcher).compile, dispatcher, signature)
    try:
        return attempt()
    except (EOFError, UnpicklingError):
        dispatcher.recompile()  # this empties the kernel's cache
    except OSError:
        pass  # it was compiled but not saved, and the next attempt finds it in memory
    return attempt()


def _in_turn(compile_or_load: Callable[[Any], T], stem: Path, signature: Any) -> T:
    """One process compiles, and the others wait and load its work. Without a lock, all compile."""
    done = stem.with_suffix(f".{hashlib.sha256(str(signature).encode()).hexdigest()[:8]}")
    if done.exists():
        return compile_or_load(signature)
    import filelock  # slow to import, and needed only on a first run

    # numba's own lock comes first, so that `timed` counts the wait as compiling.
    with global_compiler_lock, ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(f"{done}.lock", timeout=LONGEST_WAIT))
        compiled = compile_or_load(signature)
        with suppress(OSError):
            done.touch()
    return compiled


@cache
def _digest(module_name: str) -> str:
    """A hash of a module's source and of each module that it takes a kernel or a tuple from."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes() + Path(__file__).read_bytes())
    digest.update(numba.__version__.encode())  # two environments would overwrite each other's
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
