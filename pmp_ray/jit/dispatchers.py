"""How numba compiles and caches the functions of `decorators.py`.

Whatever here is not in numba's manual is looked for first. In a numba that lacks it, kernels are
compiled as numba would compile them, and only take longer.
"""

import hashlib
import logging
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba

from pmp_ray.jit.digest import kernel_digest
from pmp_ray.resources import cache_folder, taking_turns

LONGEST_WAIT = 120  # seconds for another process to compile one kernel

log = logging.getLogger(__name__)


def kernel_dispatcher(
    function: Callable[..., Any], compiling: Callable[[], AbstractContextManager[None]]
) -> Any:
    """numba's dispatcher for a kernel. It compiles and loads machine code within `compiling()`."""
    # Two environments would otherwise overwrite each other's code.
    name = f"{kernel_digest(function)}-{numba.__version__}"
    if numba.config.BOUNDSCHECK:
        name += "-checked"
    folder = cache_folder() / "kernels" / name
    # Where it cannot write, numba would turn to a folder of its own, whose code goes stale.
    can_cache = _is_writable(folder)
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = _compile(function, cache=can_cache)
    finally:
        numba.config.CACHE_DIR = usual_folder

    def compile_in_turn(signature: Any) -> Any:
        with compiling():
            return _in_turn(dispatcher, folder / function.__name__, signature)

    if hasattr(dispatcher, "compile"):  # it has not, under NUMBA_DISABLE_JIT
        dispatcher.compile = compile_in_turn
    return dispatcher


def helper_dispatcher(function: Callable[..., Any], forceinline: bool) -> Any:
    """numba's dispatcher for a function that only kernels call.

    Left alone, numba compiles a helper again for each width of integer and for each constant that
    it is passed. So the types of its arguments are widened first.
    """
    dispatcher = _compile(function, forceinline=forceinline, **_if_known(no_cpython_wrapper=True))
    resolve_call = getattr(dispatcher, "get_call_template", None)
    if resolve_call is None:
        return dispatcher

    def resolve_widened_call(argument_types: Any, keyword_types: Any) -> Any:
        keywords = {name: _widen(kind) for name, kind in dict(keyword_types).items()}
        return resolve_call(tuple(map(_widen, argument_types)), keywords)

    dispatcher.get_call_template = resolve_widened_call
    return dispatcher


def python_dispatcher(module: str, name: str) -> Any:
    """numba's dispatcher for calling a Python function of one number, in numba's object mode.

    The function goes by its name, so that cached machine code finds it again in another process.
    """

    def call(number: int) -> None:
        with numba.objmode():
            _call_by_name(module, name, number)

    return helper_dispatcher(call, forceinline=False)


def _call_by_name(module: str, name: str, number: int) -> None:
    getattr(sys.modules[module], name)(number)


def _widen(kind: Any) -> Any:
    """The type that a helper is compiled for, given the type of the argument that it is passed."""
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def teach_numba(wrapper_class: type) -> None:
    """Let a kernel call an instance of this class, by way of the instance's `dispatcher`."""

    def type_of(wrapper: Any, context: Any) -> Any:
        return numba.typeof(wrapper.dispatcher)

    numba.extending.typeof_impl.register(wrapper_class)(type_of)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # `_nrt=False` drops reference counting, which would cost more than all of the kernels' work.
    options |= _if_known(_nrt=False, no_cfunc_wrapper=True)
    with suppress(ImportError, AttributeError):
        from pmp_ray.jit.indices import CompilerWithUnsignedIndices

        options["pipeline_class"] = CompilerWithUnsignedIndices
    return numba.njit(error_model="numpy", **options)(function)


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of these undocumented options that this numba has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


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
    """Compile under a lock, so that one process does the work and the others load it."""
    signature_hash = hashlib.sha256(str(signature).encode()).hexdigest()[:8]
    done = stem.with_suffix(f".{signature_hash}")
    if done.exists():
        return _load_or_compile(dispatcher, signature)
    with taking_turns(Path(f"{done}.lock"), LONGEST_WAIT):
        compiled = _load_or_compile(dispatcher, signature)
        with suppress(OSError):
            done.touch()
    return compiled


def _load_or_compile(dispatcher: Any, signature: Any) -> Any:
    """Call numba's own `compile`. A damaged cache or a full disk costs time, but stops nothing."""
    numbas_compile = type(dispatcher).compile
    try:
        return numbas_compile(dispatcher, signature)
    # The last two come from a cache that names a class which has since been moved or renamed.
    except (EOFError, UnpicklingError, AttributeError, ImportError):
        dispatcher.recompile()  # this empties the kernel's cache
    except OSError:
        pass  # it was compiled but not saved, and the next attempt finds it in memory
    return numbas_compile(dispatcher, signature)
