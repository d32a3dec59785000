"""Finding the `model.json` that `model=` or `truth=` names, here or on S3."""

import json
from typing import Any

from pmp_ray.errors import InputError
from pmp_ray.storage.folder import Folder
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.model_file import MODEL_FILE, parse_model
from pmp_ray.university.university import University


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
    """The model file's bytes, and its name for messages.

    `location` is the file, or the folder that `calibrate` wrote it to, here or on S3.
    """
    given = Folder(location)
    name = MODEL_FILE if given.exists(MODEL_FILE) else ""
    if not given.exists(name):
        raise InputError(f"model: {given} does not exist. Give the output folder of `calibrate`.")
    return given.read(name), given.place(name)
