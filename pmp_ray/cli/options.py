"""Settings that several commands read in the same way."""

import json
import logging
from dataclasses import fields
from typing import Any, TypeVar

from pmp_ray.errors import InputError, check_flag
from pmp_ray.runtime.folder import Folder
from pmp_ray.runtime.redaction import redact
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.model_file import MODEL_FILE, parse_model
from pmp_ray.university.university import University

T = TypeVar("T")

log = logging.getLogger(__name__)


def build(kind: type[T], config: dict[str, Any]) -> T:
    """The dataclass whose fields are these keys. It checks the values itself."""
    return kind(**{field.name: config[field.name] for field in fields(kind)})  # type: ignore[arg-type]


def as_list(key: str, value: Any) -> list[Any]:
    """One value or a list of them, without repeats."""
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError(f"{key} is an empty list; give at least one value.")
    return [value for place, value in enumerate(values) if value not in values[:place]]


def flag(config: dict[str, Any], key: str) -> bool:
    check_flag(key, config[key])
    return bool(config[key])


def path(config: dict[str, Any], key: str) -> str | None:
    if config[key] is not None and (not isinstance(config[key], str) or not config[key]):
        raise InputError(f"{key} is {config[key]!r}; expected a path.")
    return None if config[key] is None else str(config[key])


def for_the_record(config: dict[str, Any]) -> dict[str, Any]:
    return {
        key: redact(value) if isinstance(value, str) else value for key, value in config.items()
    }


def required_input(command: str, config: dict[str, Any]) -> str:
    if (folder := path(config, "input")) is None:
        raise InputError(f"input is missing. Name a folder: python -m pmp_ray.{command} input=DIR")
    return folder


def optional_input(config: dict[str, Any], named: frozenset[str]) -> str | None:
    """The tables, for a command that otherwise takes a stand-in. It warns of unused settings."""
    tables = path(config, "input")
    if tables is not None and "university" in named:
        log.warning("university= names a stand-in, and has no effect beside input=.")
    for own in fields(ReadOptions):
        if tables is None and config[own.name]:
            log.warning(f"{own.name} says how to read tables, and has no effect without input=.")
    return tables


def one_output_each(outputs: list[str]) -> None:
    """Under `--multirun`, each job of a command that makes one result needs its own folder."""
    if len(set(outputs)) < len(outputs):
        raise InputError(
            "Several runs would write to one folder. Name it after what varies, "
            "as in 'output=results/seed${seed}'."
        )


def load_model(location: str, university: University, used_with: dict[str, Any]) -> UtilityModel:
    return parse_model(*_model_file(location), university, used_with)


def about_model(location: str, key: str) -> dict[str, Any]:
    """What a model's file says under this key. If it cannot say, loading it will tell why."""
    data, _ = _model_file(location)
    try:
        return dict(json.loads(data)[key])
    except (ValueError, KeyError, TypeError):
        return {}


def _model_file(location: str) -> tuple[bytes, str]:
    """`location` is the file, or the folder that `calibrate` wrote it to, here or on S3."""
    given = Folder(location)
    name = MODEL_FILE if given.exists(MODEL_FILE) else ""
    if not given.exists(name):
        raise InputError(f"model: {given} does not exist. Give the output folder of `calibrate`.")
    return given.read(name), given.place(name)
