"""A digest of a function, by which a folder knows whether it is still the same.

It covers the function's source, that of the user's other functions and classes that it uses, and
the values that they read from their modules and closures. It leaves out comments, docstrings,
annotations, the rest of the file, installed libraries, and files that are opened as it runs.
"""

import copyreg
import dataclasses
import hashlib
import inspect
import logging
import os
import sys
from collections.abc import Iterable, Iterator, KeysView, Mapping, ValuesView
from functools import partial
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.engine.custom import source
from pmp_ray.workers.user_files import is_installed

_LENGTH, _PICKLE_PROTOCOL = 16, 4
_DEEPEST = 60  # objects within objects; further ones would exhaust Python's stack
_PLAIN_VALUES = (type(None), bool, int, float, complex, str, bytes, range, np.generic)


class Digest(NamedTuple):
    whole: str  # of the code and the values that it reads
    code: str  # of the code alone, which every process that imports it must agree on
    modules: tuple[str, ...]  # the user's own modules that it draws on
    imported_later: tuple[str, ...]  # the packages that it imports as it runs, hers or not
    calls_solve: bool  # whether it may, so that the settings of our mechanisms matter to it


def digest_of(function: Any) -> Digest:
    """Hash the code and the values that a function can reach."""
    collector = _Collector(_module_of(function))
    collector.visit(function)
    return Digest(
        whole=_hashed(collector.values),
        code=_hashed(sorted(set(collector.code))),
        modules=tuple(sorted(collector.modules)),
        imported_later=tuple(sorted(collector.imported_later)),
        calls_solve=collector.calls_solve,
    )


def _hashed(texts: list[str]) -> str:
    return hashlib.sha256(ascii(texts).encode()).hexdigest()[:_LENGTH]


def _module_of(value: Any) -> str:
    while isinstance(value, partial):
        value = value.func
    return str(getattr(value, "__module__", None) or "")


class _Collector:
    """Collects the code and the values that can be reached from one function."""

    def __init__(self, home_module: str) -> None:
        self._package = home_module.partition(".")[0]  # the user's, even if she has installed it
        self._seen: dict[int, tuple[int, Any]] = {}
        self._depth = 0
        self.calls_solve = False
        self.code: list[str] = []
        self.values: list[str] = []
        self.modules: set[str] = set()
        self.imported_later: set[str] = set()

    def visit(self, value: Any) -> None:
        """Record a value and all that it refers to. An object met before is recorded by number."""
        if isinstance(value, _PLAIN_VALUES):
            self.values.append(repr(value.item() if isinstance(value, np.generic) else value))
        elif type(value) is tuple:  # whether two equal ones are one object is an accident
            self._visit_all(value)
        elif id(value) in self._seen:
            self.values.append(f"as number {self._seen[id(value)][0]}")
        else:
            # The value is held, so that Python cannot give its id to another object.
            self._seen[id(value)] = len(self._seen), value
            self._depth += 1
            if self._depth <= _DEEPEST:
                self._visit_object(value)
            self._depth -= 1

    def _visit_all(self, values: Iterable[Any]) -> None:
        self.values.append("(")
        for value in values:
            self.visit(value)
        self.values.append(")")

    def _visit_object(self, value: Any) -> None:
        if isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, ModuleType):
            self.values.append(value.__name__)
        elif isinstance(value, partial):
            self._visit_all([value.func, value.args, *value.keywords.items()])
        elif isinstance(value, MethodType):
            self._visit_all([value.__func__, value.__self__])
        elif isinstance(value, property):
            self.visit(value.fget)
        elif isinstance(value, np.vectorize):
            self.visit(value.pyfunc)
        elif callable(value) and hasattr(value, "__wrapped__"):  # cached or compiled
            self.visit(value.__wrapped__)
        else:
            self.visit(type(value))
            self._visit_all(_parts_of(value))

    def _visit_function(self, function: FunctionType) -> None:
        """Record a library's function by name, and the user's by its code and all that it reads."""
        # Its attributes have any function that it wraps, or that it dispatches to.
        public = {name: value for name, value in vars(function).items() if name[0] != "_"}
        self._visit_all([*public.items(), getattr(function, "__wrapped__", None)])
        if not self._is_hers(function.__globals__.get("__name__", "")):
            self.values.append(function.__name__)
            self.calls_solve |= function.__name__ == "solve"
            return
        texts = [source.text_of(function)]
        for package in source.packages_imported_within(function):
            self.imported_later.add(package)
            texts += source.sources_of(package)
        self.code += texts
        self.values.append(_hashed(texts))
        self._visit_all([function.__defaults__, *(function.__kwdefaults__ or {}).items()])
        names = source.names_used_by(function.__code__)
        self.calls_solve |= "solve" in names
        for cell in function.__closure__ or ():
            self._visit_named(_contents(cell), names)
        for name in source.globals_used_by(function.__code__):
            if name in function.__globals__ and not name.startswith("__"):
                self._visit_named(function.__globals__[name], names)

    def _visit_named(self, value: Any, names: list[str]) -> None:
        """Visit a value. If it is a module of the user's, also visit its members in `names`.

        Those are the names in the function's code, so the module's other members cannot matter.
        """
        self.visit(value)
        if isinstance(value, ModuleType) and self._is_hers(value.__name__):
            for name in names:
                if name in vars(value) and not name.startswith("__"):
                    others = [other for other in names if other != name]
                    self._visit_named(vars(value)[name], others)

    def _visit_class(self, kind: type) -> None:
        self.values.append(kind.__name__)
        if not self._is_hers(kind.__module__):
            return
        self.visit(kind.__bases__)
        for name, member in sorted(vars(kind).items()):
            member = getattr(member, "__func__", getattr(member, "func", member))
            if inspect.isfunction(member) or not name.startswith("__"):
                self.visit(member)

    def _is_hers(self, module_name: str) -> bool:
        """Whether the module is the user's code, and no library's.

        One of hers that is not installed is also added to `modules`.
        """
        package = module_name.partition(".")[0]
        if package == "pmp_ray" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        if is_installed(getattr(sys.modules.get(module_name), "__file__", None)):
            return package == self._package
        self.modules.add(module_name)
        return True


def _parts_of(value: Any) -> Iterable[Any]:
    """The values that an object is made of, less caches and what differs between machines."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return [_hashed([value.to_csv()])]
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return value.tolist()
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return [value.shape, value.tolist()]
        return [value.shape, hashlib.sha256(value.tobytes()).digest()]
    if value is os.environ or isinstance(value, logging.Logger):
        return []
    if isinstance(value, Mapping):
        return [*value.items(), getattr(value, "default_factory", None)]
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, list | tuple | KeysView | ValuesView):
        return value
    if isinstance(value, PurePath):
        return [value.name]
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    try:
        # Whatever would be needed to make a copy of it: a name, or a function and its arguments.
        reduce = copyreg.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:  # a lock, a connection or the like, which holds no value of hers
        return [getattr(value, "__name__", None)]
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _contents(cell: Any) -> Any:
    """The value of one variable of a closure."""
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has no value yet
        return None


def digest_of_text(digest: Digest) -> str:
    """A digest of the code and of the statements that set its modules' values, but of no value."""
    assignments = [source.assignments_in(sys.modules.get(name)) for name in digest.modules]
    return _hashed([digest.code, *assignments])
