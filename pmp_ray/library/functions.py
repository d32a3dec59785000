"""Turning the functions that a caller passes into the settings that the command line names."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from pmp_ray.engine.custom.digest import digest_of
from pmp_ray.engine.custom.kinds import KINDS, MEASURE, MECHANISM, PRIORITY, SCENARIO, Kind
from pmp_ray.engine.settings import TARGET, GivenFunction
from pmp_ray.errors import InputError
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market

MechanismFunction = Callable[[Market, Lottery], Allocation]
PriorityFunction = Callable[[pd.DataFrame], Any]
MeasureFunction = Callable[[Allocation, Allocation], Any]
ScenarioFunction = Callable[[Market, Lottery], Market]

_PLAIN = (str, int, float, type(None))
# The arguments that take functions.
_KIND_OF = {
    "mechanism": MECHANISM,
    "mechanisms": MECHANISM,
    "benchmark": MECHANISM,
    "priority": PRIORITY,
    "measures": MEASURE,
    "scenario": SCENARIO,
}


def with_functions_named(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments with each function's name in its place, and the function under `custom…`.

    Where an argument takes a list, a dictionary gives its functions other names than their own.
    """
    function_keys = [kind.setting for kind in KINDS]
    settings = {}
    for key, value in arguments.items():
        if value is None and key in function_keys:
            continue
        without_plus = key.lstrip("+")
        settings[without_plus if without_plus in function_keys else key] = value
    for kind in KINDS:
        if isinstance(settings.get(kind.setting), Mapping):
            specs = settings[kind.setting].items()
            settings[kind.setting] = {name: _spec(spec) for name, spec in specs}
    for argument, kind in _KIND_OF.items():
        if argument in settings:
            settings[argument] = _named(argument, kind, settings[argument], settings)
    measures = settings.pop("measures", [])
    if not isinstance(measures, list):
        measures = [measures]
    for name in measures:
        if name not in settings.get(MEASURE.setting, {}):
            raise InputError(
                f"measures: {name!r} is not a function. Give your own; ours are always recorded."
            )
    return settings


def given_functions(settings: Mapping[str, Any]) -> list[GivenFunction]:
    """The functions that `with_functions_named` has put into these settings."""
    specs = [settings.get(kind.setting) for kind in KINDS]
    return [
        spec[TARGET]
        for by_name in specs
        if isinstance(by_name, Mapping)
        for spec in by_name.values()
        if isinstance(spec, Mapping) and isinstance(spec.get(TARGET), GivenFunction)
    ]


def _named(argument: str, kind: Kind, value: Any, settings: dict[str, Any]) -> Any:
    """The argument's value with names for functions, each of which is added to `settings`."""
    if isinstance(value, Mapping):
        return [
            name if chosen == name else _added(kind, name, chosen, settings)
            for name, chosen in value.items()
        ]
    if callable(value):
        return _added(kind, _name_of(argument, value), value, settings)
    if pd.api.types.is_list_like(value):
        return [_named(argument, kind, element, settings) for element in value]
    return value


def _added(kind: Kind, name: str, function: Any, settings: dict[str, Any]) -> str:
    """Add the function to `settings` under this name, and return the name."""
    if not callable(function):
        raise InputError(f'"{name}" is given as {function!r}; expected a function.')
    kind.check_name(str(name))
    specs = settings.setdefault(kind.setting, {})
    if name in specs and getattr(specs[name].get(TARGET), "function", None) is not function:
        raise InputError(
            f'Two {kind.noun}s are named "{name}". Name them in a dictionary: '
            '{"first": one, "second": other}.'
        )
    specs.setdefault(name, _spec(function))
    return name


def _spec(value: Any) -> Any:
    """A function's settings. `value` is the function, or a dictionary whose target may be one."""
    if callable(value):
        value = {TARGET: value}
    if isinstance(value, Mapping) and callable(value.get(TARGET)):
        function: Any = value[TARGET]
        inner = _unwrapped(function)
        path = f"{inner.__module__}.{getattr(inner, '__qualname__', type(inner).__name__)}"
        # A manifest can record only plain arguments. The others count as part of the function.
        plain = {key: given for key, given in value.items() if isinstance(given, _PLAIN)}
        others = {key: given for key, given in value.items() if key not in {*plain, TARGET}}
        if others and inspect.isclass(function):
            plain = {key: plain[key] for key in plain.keys() & {"optimal_reserves"}}
            class_arguments = {key: value[key] for key in value.keys() - {*plain, TARGET}}
            function = function(**class_arguments)
        elif others:
            function = partial(function, **others)
        return {**plain, TARGET: GivenFunction(function, path, digest_of(function))}
    return value


def _name_of(argument: str, function: Any) -> str:
    """The name under which a function's results are shown."""
    inner = _unwrapped(function)
    name = str(getattr(inner, "__name__", type(inner).__name__))
    if name == "<lambda>":
        raise InputError(
            f"{argument}: a lambda has no name to show results under. Write it with def, or in a "
            'sweep name it with a dictionary: {"mine": lambda …}.'
        )
    return name


def _unwrapped(function: Any) -> Any:
    """The function inside any `functools.partial`."""
    while isinstance(function, partial):
        function = function.func
    return function
