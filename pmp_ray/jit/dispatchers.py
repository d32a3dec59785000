"""How numba compiles and caches the functions of `decorators.py`."""

import hashlib
import logging
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.typed_passes import NoPythonSupportedFeatureValidation

from pmp_ray.jit.indices import UnsignedIndices
from pmp_ray.jit.linking import HelperLibrary
from pmp_ray.resources import cache_folder, taking_turns

LONGEST_WAIT = 120  # seconds for another process to compile one kernel

log = logging.getLogger(__name__)


def kernel_dispatcher(
    function: Callable[..., Any], version: str, clocked: Callable[[Callable[[], Any]], Any]
) -> Any:
    """Its machine code is kept under `version`. Compiling and loading go through `clocked`."""
    # Two environments would otherwise overwrite each other's.
    checks = "-checked" * bool(numba.config.BOUNDSCHECK)
    folder = cache_folder() / "kernels" / f"{version}-{numba.__version__}{checks}"
    # Where it cannot write, numba would turn to a folder of its own, whose code goes stale.
    is_cached, default = _is_writable(folder), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = _compile(function, cache=is_cached)
    finally:
        numba.config.CACHE_DIR = default
    if numba.extending.is_jitted(dispatcher):  # it is not, under NUMBA_DISABLE_JIT
        if is_cached:
            # numba's public method first imports all that it can compile, SciPy included.
            dispatcher._cache.load_overload = dispatcher._cache._load_overload
        stem = folder / function.__name__
        dispatcher.compile = lambda signature: clocked(
            partial(_in_turn, dispatcher, stem, signature)
        )
    return dispatcher


def helper_dispatcher(function: Callable[..., Any], forceinline: bool) -> Any:
    """For kernels to call, with its arguments in order or by keyword."""
    dispatcher = _compile(function, no_cpython_wrapper=True, forceinline=forceinline)
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: resolve(
        tuple(map(_widen, args)), {name: _widen(kind) for name, kind in dict(keywords).items()}
    )
    return dispatcher


class _Compiler(CompilerBase):  # type: ignore[misc]
    """numba's own steps, and ours. Other code in the process is compiled as usual."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        if state.flags.no_cpython_wrapper:
            state.library = HelperLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        steps = DefaultPassBuilder.define_nopython_pipeline(state)
        steps.add_pass_after(UnsignedIndices, NoPythonSupportedFeatureValidation)
        steps.finalize()
        return [steps]


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    return numba.njit(
        _nrt=False,
        error_model="numpy",
        no_cfunc_wrapper=True,
        pipeline_class=_Compiler,
        **options,
    )(function)


def _widen(kind: Any) -> Any:
    """The type that a helper is compiled for, given the type of the argument that it is passed.

    Left alone, numba compiles a helper again for each width of integer, and each constant.
    """
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        _warn_once(cache_folder())
        return False
    return True


@cache
def _warn_once(folder: Path) -> None:
    log.warning(
        f"{folder} cannot be written, so every run compiles again. Set PMP_RAY_CACHE_DIR to a "
        "folder that can."
    )


def _in_turn(dispatcher: Any, stem: Path, signature: Any) -> Any:
    """One process compiles, and the others wait and load its work. Without a lock, all compile."""
    done = stem.with_suffix(f".{hashlib.sha256(str(signature).encode()).hexdigest()[:8]}")
    if done.exists():
        return _load_or_compile(dispatcher, signature)
    with taking_turns(Path(f"{done}.lock"), LONGEST_WAIT):
        compiled = _load_or_compile(dispatcher, signature)
        with suppress(OSError):
            done.touch()
    return compiled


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
