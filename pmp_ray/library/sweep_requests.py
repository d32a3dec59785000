"""From the arguments of `run_sweep` to requests: what Hydra does for the command line."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from pmp_ray.errors import InputError
from pmp_ray.resources import shipped
from pmp_ray.settings.commands import defaults_of, settings_of
from pmp_ray.settings.request import Request, unknown_experiment

# Text that the command line would read as a number, a flag, null, a list or quoted text.
_NOT_A_WORD = re.compile(r"(?i)true|false|null|[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[\[{'\"].*")


def sweep_requests(arguments: Mapping[str, Any]) -> list[Request]:
    """One request, or one for each experiment that the arguments include."""
    given = {key.lstrip("+"): value for key, value in arguments.items()}
    typed = {key.partition(".")[0] for key in given}
    experiment = given.pop("experiment", None)
    experiment = None if experiment == "null" else experiment
    # These are taken as they are: DataFrames, and paths that may look like anything.
    verbatim = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value
        for key, value in given.items()
        if key in settings_of("sweep") and settings_of("sweep")[key].is_text
    }
    try:
        others = {key: _plain(value) for key, value in given.items() if key not in verbatim}
        composed = list(_composed(experiment, others))
    except (OmegaConfBaseException, YAMLError) as error:
        raise InputError(f"Cannot read the settings: {str(error).splitlines()[0]}") from None
    return [Request.of("sweep", values | verbatim, typed, experiment) for values in composed]


def _composed(experiment: Any, given: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The defaults, overridden by the experiment and then by what was given."""
    config = OmegaConf.create(defaults_of("sweep"), flags={"allow_objects": True})
    if experiment is not None:
        config.merge_with(_experiment(experiment))
    for key, value in given.items():
        OmegaConf.update(config, key, value)
    values: Any = OmegaConf.to_container(config, resolve=True)
    included = values["include"]
    if not included:
        yield values
        return
    shared = {key: value for key, value in given.items() if key != "include"}
    for name in included if isinstance(included, list) else [included]:
        yield from _composed(name, shared)


def _experiment(name: Any) -> DictConfig:
    if not isinstance(name, str):
        raise InputError("experiment takes one name. To merge several, write include=[a,b].")
    path = shipped("conf") / "experiment" / f"{name}.yaml"
    if not path.is_file():
        raise InputError(unknown_experiment(name))
    return DictConfig(OmegaConf.load(path))


def _plain(value: Any) -> Any:
    """A value in Python's own types. Text is read as the command line would read it."""
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if pd.api.types.is_list_like(value):
        return [_plain(inner) for inner in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return _plain(str(value))
    if isinstance(value, str) and _NOT_A_WORD.fullmatch(value):
        parsed: Any = OmegaConf.to_container(OmegaConf.from_dotlist([f"value={value}"]))
        return parsed["value"]
    return value
