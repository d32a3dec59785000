"""A utility model as a JSON file, keyed by name so that it outlives the order of any table."""

import json
import logging
import math
from collections.abc import Mapping
from typing import Any

from pmp_ray.arrays import floats
from pmp_ray.checksums import has_changed, sealed
from pmp_ray.errors import InputError, check_format
from pmp_ray.university.favour import favour_in
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

KIND = "model"
FORMAT_VERSION = 2
VERSION_WITHOUT_TASTE = 1  # so that a release which knows of no δ reads such a model, and no other
MODEL_FILE = "model.json"

log = logging.getLogger(__name__)


def model_json(
    university: University, model: UtilityModel, fitted_with: Mapping[str, Any], converged: bool
) -> dict[str, Any]:
    """The contents of `model.json`: the parameters by name, how they were fitted, a checksum."""

    def keyed(names: tuple[Any, ...], values: Any) -> dict[str, Any]:
        return dict(zip(map(str, names), values, strict=True))

    colleges = university.colleges
    content = {
        "kind": KIND,
        "format_version": FORMAT_VERSION if model.delta else VERSION_WITHOUT_TASTE,
        "university": university.describe(),
        "fitted_with": dict(fitted_with),
        "converged": converged,
        "theta": keyed(colleges, (keyed(university.years, row) for row in model.theta.tolist())),
        "gamma": keyed(colleges, (keyed(colleges, row) for row in model.gamma.tolist())),
        "z": keyed(university.courses, model.z.tolist()),
    }
    if model.delta:
        content["delta"] = model.delta
    return sealed(content)


def parse_model(
    data: bytes, path: str, university: University, used_with: Mapping[str, Any]
) -> UtilityModel:
    """The model in a file's contents, in this university's order. `path` is for messages."""
    remedy = "Give the model.json that `python -m pmp_ray.calibrate` wrote for these tables."
    try:
        stored = json.loads(data)
        if stored["kind"] != KIND:
            raise ValueError(f"it is a {stored['kind']}")
    except (ValueError, KeyError, TypeError):
        raise InputError(f"model: {path} is damaged, or is not a model. {remedy}") from None
    check_format(path, stored.get("format_version"), FORMAT_VERSION)

    def value(*keys: object) -> float:
        """The finite number that the file holds under these nested keys."""
        found = stored
        for key in map(str, keys):
            found = found.get(key) if isinstance(found, dict) else None
        if not isinstance(found, int | float) or not math.isfinite(found):
            parameter, *place = map(str, keys)
            if place:
                parameter += f"[{', '.join(place)}]"
            raise InputError(f"model: {path} has no value for {parameter}. {remedy}")
        return float(found)

    colleges = university.colleges
    theta = [[value("theta", college, year) for year in university.years] for college in colleges]
    gamma = [[value("gamma", college, other) for other in colleges] for college in colleges]
    z = [value("z", course) for course in university.courses]
    has_taste = "delta" in stored or stored["format_version"] > VERSION_WITHOUT_TASTE
    delta = value("delta") if has_taste else 0.0
    model = UtilityModel(floats(theta), floats(gamma), floats(z), delta)
    if delta and not favour_in(university).is_favoured.any():
        log.warning(
            f"{path} has a taste for the courses that favour a student, but here no course favours "
            "anyone, so it has no effect. Give the departments and reservations that it was "
            "fitted with."
        )
    fitted_to = stored.get("university", {})
    if (
        university.synthetic
        and fitted_to.get("synthetic")
        and fitted_to.get("fingerprint") != university.fingerprint()
    ):
        # All stand-ins number their courses alike, so nothing else would show this.
        log.warning(f"{path} was fitted to another stand-in than university={university.name}.")
    if has_changed(stored):
        log.warning(
            f"{path} has changed since it was written. Unless you edited it on purpose, run the "
            "same `calibrate` again to restore it."
        )
    if not stored.get("converged", True):
        log.warning(f"{path} is from a fit that did not converge.")
    for key, fitted in stored.get("fitted_with", {}).items():
        used = used_with.get(key, fitted)
        if fitted not in (used if isinstance(used, list) else [used]):
            log.warning(
                f"{path} was fitted with {key}={fitted}, but is used with {used_with[key]}."
            )
    return model
