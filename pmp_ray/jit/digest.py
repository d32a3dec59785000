"""The name under which a kernel's machine code is cached.

numba notices a change only in a kernel's own file. But the machine code also holds the kernel's
helpers, and the value of every constant that it or they read, from whatever file.
"""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_CONSTANTS = (int, float, complex, str, bytes, tuple, np.ndarray, np.generic, type(None))


def kernel_digest(function: Callable[..., Any]) -> str:
    """A hash of all that goes into the function's machine code, and of how it is compiled."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(_file_hash(str(path)))
    for ingredient in _ingredients(function, seen=set()):
        digest.update(ingredient)
    return digest.hexdigest()[:16]


def _ingredients(function: Callable[..., Any], seen: set[Callable[..., Any]]) -> Iterator[bytes]:
    """The function's file and the constants that it reads, and the same for each helper."""
    seen.add(function)
    yield _file_hash(function.__code__.co_filename)
    yield _as_bytes(function.__defaults__)
    names = sorted(set(_names_in(function.__code__)))
    for value in _values_of(names, function.__globals__, modules_seen=set()):
        if hasattr(value, "__wrapped__") and inspect.isfunction(value.__wrapped__):
            if value.__wrapped__ not in seen:
                yield from _ingredients(value.__wrapped__, seen)
        elif isinstance(value, _CONSTANTS):
            yield _as_bytes(value)
        elif isinstance(value, type):  # of a named tuple, the order of the fields is compiled in
            yield _as_bytes((value.__name__, getattr(value, "_fields", None)))


def _names_in(code: CodeType) -> Iterator[str]:
    """The global names and attributes that the code mentions, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _values_of(
    names: list[str], namespace: dict[str, Any], modules_seen: set[str]
) -> Iterator[Any]:
    """What the names stand for here, and in any module that they name, as in `rules.SHARED`."""
    for name in names:
        if name not in namespace:
            continue
        value = namespace[name]
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__ not in modules_seen and not value.__name__.startswith("numpy"):
            modules_seen.add(value.__name__)
            yield from _values_of(names, vars(value), modules_seen)


def _as_bytes(constant: Any) -> bytes:
    if isinstance(constant, tuple):
        return b"(" + b",".join(map(_as_bytes, constant)) + b")"
    if isinstance(constant, np.ndarray):  # its text leaves out the middle of a long array
        return pickle.dumps(constant)
    return repr(constant).encode()


@cache
def _file_hash(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
