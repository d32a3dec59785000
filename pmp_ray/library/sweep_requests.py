"""From the arguments of `run_sweep` to requests. Plain values take the command line's road."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pmp_ray.engine.settings import FUNCTION_SETTINGS, TARGET, GivenFunction
from pmp_ray.library.compose import compose
from pmp_ray.settings.request import Request


def sweep_requests(arguments: Mapping[str, Any]) -> list[Request]:
    """One request, or one for each experiment that the arguments include."""
    plain = dict(arguments)
    # No command line can hold DataFrames or functions, so those are added afterwards.
    tables = {}
    if isinstance(plain.get("input"), Mapping):
        tables["input"] = plain.pop("input")
    functions = {}
    for setting in FUNCTION_SETTINGS:
        specs = plain.get(setting)
        if isinstance(specs, Mapping):
            functions[setting] = {name: spec for name, spec in specs.items() if _is_given(spec)}
            plain[setting] = {name: spec for name, spec in specs.items() if not _is_given(spec)}
    typed = [text for key, value in plain.items() for text in _as_typed(key, value)]
    requests = []
    for request in compose("sweep", typed):
        specs = {setting: request[setting] | given for setting, given in functions.items()}
        completed = request.with_values(**tables, **specs)
        requests.append(replace(completed, named=request.named | tables.keys()))
    return requests


def _is_given(spec: Any) -> bool:
    """Whether the spec's target is a function itself, and not a path to import."""
    return isinstance(spec, Mapping) and isinstance(spec.get(TARGET), GivenFunction)


def _as_typed(key: str, value: Any) -> Iterator[str]:
    """A setting as the command line has it."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _as_typed(f"+{key.lstrip('+')}.{name}", inner)
    elif pd.api.types.is_list_like(value):
        words = ["null" if element is None else str(element) for element in value]
        yield f"{key}=[{','.join(words)}]"
    elif value is None:
        yield f"{key}=null"
    else:
        yield f"{key}={value}"
