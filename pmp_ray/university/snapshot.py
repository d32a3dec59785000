"""A university and its model as one file of arrays: how stand-ins ship, and what a sweep keeps."""

import io
from dataclasses import fields
from typing import Any

import numpy as np

from pmp_ray.errors import InputError, check_format
from pmp_ray.market.priorities import Priorities
from pmp_ray.market.reservations import Reservations
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import Enrollments, University

FORMAT_VERSION = 2
VERSION_WITHOUT_TASTE = 1  # so that a release which knows of no δ reads such a file, and no other
FILE = "university.npz"  # its name in a sweep's folder


def to_bytes(university: University, model: UtilityModel) -> bytes:
    """The university and its model, as the contents of a compressed `.npz` file."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for name, value in {**vars(university), **vars(model)}.items():
        if isinstance(value, Priorities):
            arrays |= {f"priorities_{key}": part for key, part in value._asdict().items()}
        elif hasattr(value, "_fields"):
            arrays |= value._asdict()
        elif value is not None:
            arrays[name] = value
    if not model.delta:
        del arrays["delta"]
        arrays["format_version"] = VERSION_WITHOUT_TASTE
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def from_bytes(
    data: bytes, place: str, remedy: str = "Restore it from a copy."
) -> tuple[University, UtilityModel]:
    """Read what `to_bytes` wrote. `place` and `remedy` are for the error if it is damaged.

    The file is a zip archive, whose own checksums are tested as it is read.
    """
    try:
        with np.load(io.BytesIO(data)) as file:
            return _assemble({"choice_weights": None, "priorities": None, **file}, place)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and numpy each have several for a damaged file
        raise InputError(f"{place} is damaged. {remedy}") from error


def _assemble(arrays: dict[str, Any], place: str) -> tuple[University, UtilityModel]:
    """Build the university and its model from the file's arrays, by name."""
    check_format(place, int(arrays["format_version"]), FORMAT_VERSION)
    for key in "students", "courses", "colleges", "departments", "years":
        arrays[key] = tuple(arrays[key].tolist())
    if "priorities_group" in arrays:
        stored = (arrays[f"priorities_{key}"] for key in Priorities._fields)
        arrays["priorities"] = Priorities._make(
            array if array.ndim else int(array) for array in stored
        )
    arrays |= {
        "name": str(arrays["name"]),
        "synthetic": bool(arrays["synthetic"]),
        "reservations": Reservations(*(arrays[key] for key in Reservations._fields)),
        "enrollments": Enrollments(*(arrays[key] for key in Enrollments._fields)),
    }
    university = University(**{field.name: arrays[field.name] for field in fields(University)})
    delta = float(arrays.get("delta", 0.0))
    return university, UtilityModel(arrays["theta"], arrays["gamma"], arrays["z"], delta)
