"""A digest of a function, by which a folder knows whether it is still the same.

It covers the function's source, that of the user's other functions and classes that it uses, and
the values that they read from their modules and closures. It leaves out comments, docstrings,
layout, the rest of the file, installed libraries, and any file that is opened as the function runs.
"""

import hashlib
import inspect
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.engine.custom import source

_LENGTH = 16
_PLAIN_VALUES = (type(None), bool, int, float, complex, str, bytes, range, np.generic)


class Digest(NamedTuple):
    whole: str  # of the code and the values that it reads
    code: str  # of the code alone, which every process that imports it must agree on
    modules: tuple[str, ...]  # the user's own modules that it draws on


def digest_of(function: Any) -> Digest:
    collector = _Collector(_module_of(function))
    collector.visit(function)
    code = _hashed(sorted(set(collector.code)))
    return Digest(_hashed([code, *collector.values]), code, tuple(sorted(collector.modules)))


def _hashed(texts: list[str]) -> str:
    return hashlib.sha256(ascii(texts).encode()).hexdigest()[:_LENGTH]


def _module_of(value: Any) -> str:
    while isinstance(value, partial):
        value = value.func
    return str(getattr(value, "__module__", None) or "")


class _Collector:
    """Collects the code and the values that can be reached from one function."""

    def __init__(self, home: str) -> None:
        self._package = home.partition(".")[0]  # hers, even if she has installed it
        self._seen: dict[int, Any] = {}
        self.code: list[str] = []
        self.values: list[str] = []
        self.modules: set[str] = set()

    def visit(self, value: Any) -> None:
        if isinstance(value, _PLAIN_VALUES):
            self.values.append(repr(value.item() if isinstance(value, np.generic) else value))
        elif id(value) not in self._seen or isinstance(value, tuple | frozenset):
            self._seen[id(value)] = value
            self._visit_object(value)

    def _visit_object(self, value: Any) -> None:
        if isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, ModuleType):
            self.values.append(value.__name__)
        elif isinstance(value, partial):
            self.visit((value.func, value.args, value.keywords))
        elif isinstance(value, MethodType):
            self.visit((value.__func__, value.__self__))
        elif isinstance(value, property):
            self.visit(value.fget)
        elif callable(value) and hasattr(value, "__wrapped__"):  # cached or compiled
            self.visit(value.__wrapped__)
        else:
            self._visit_data(value)

    def _visit_data(self, value: Any) -> None:
        self.values.append(type(value).__name__)
        if isinstance(value, pd.DataFrame | pd.Series):
            self.values.append(_hashed([value.to_csv()]))
        elif isinstance(value, np.ndarray):
            is_raw = value.dtype != object
            self.visit(hashlib.sha256(value.tobytes()).digest() if is_raw else value.tolist())
        elif isinstance(value, Mapping) and type(value).__module__ != "os":  # not the environment
            self.visit(list(value.items()))
        elif isinstance(value, set | frozenset):
            self.visit(sorted(value, key=repr))
        elif isinstance(value, list | tuple):
            self.values.append(str(len(value)))
            for element in value:
                self.visit(element)
        elif isinstance(value, PurePath):
            self.values.append(value.name)  # its folder differs from machine to machine
        elif self._is_hers(type(value).__module__) or type(value).__name__ == "SimpleNamespace":
            self.visit((type(value), getattr(value, "__dict__", None)))

    def _visit_function(self, function: FunctionType) -> None:
        if not self._is_hers(function.__globals__.get("__name__", "")):
            self.values.append(function.__name__)
            self.visit(getattr(function, "__wrapped__", None))
            return
        self.code.append(source.text_of(function))
        self.code += source.imported_within(function.__code__)
        self.visit((function.__defaults__, function.__kwdefaults__))
        names = source.names_used_by(function.__code__)
        for cell in function.__closure__ or ():
            self._visit_named(_contents(cell), names)
        for name in source.globals_used_by(function.__code__):
            if name in function.__globals__ and not name.startswith("__"):
                self._visit_named(function.__globals__[name], names)

    def _visit_named(self, value: Any, names: list[str]) -> None:
        """Of one of her modules, only what the function's code names can matter."""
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
        """Whether it is the user's code, and no library's."""
        package = module_name.partition(".")[0]
        if package == "pmp_ray" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        if source.is_installed(getattr(sys.modules.get(module_name), "__file__", None)):
            return package == self._package
        self.modules.add(module_name)
        return True


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has no value yet
        return None
