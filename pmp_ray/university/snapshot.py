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

FORMAT_VERSION = 1
FILE = "university.npz"  # its name in a sweep's folder


def to_bytes(university: University, model: UtilityModel) -> bytes:
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for name, value in {**vars(university), **vars(model)}.items():
        if isinstance(value, Priorities):
            arrays |= {f"priorities_{key}": part for key, part in value._asdict().items()}
        elif value is not None:
            arrays |= value._asdict() if hasattr(value, "_fields") else {name: value}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def from_bytes(
    data: bytes, place: str, remedy: str = "Restore it from a copy."
) -> tuple[University, UtilityModel]:
    """The file is a zip archive, whose own checksums are tested as it is read."""
    try:
        with np.load(io.BytesIO(data)) as file:
            return _assemble({"choice_weights": None, "priorities": None, **file}, place)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and numpy each have several for a damaged file
        raise InputError(f"{place} is damaged. {remedy}") from error


def _assemble(parts: dict[str, Any], place: str) -> tuple[University, UtilityModel]:
    check_format(place, int(parts["format_version"]), FORMAT_VERSION)
    for key in "students", "courses", "colleges", "departments", "years":
        parts[key] = tuple(parts[key].tolist())
    if "priorities_group" in parts:
        stored = (parts[f"priorities_{key}"] for key in Priorities._fields)
        parts["priorities"] = Priorities._make(part if part.ndim else int(part) for part in stored)
    parts |= {
        "name": str(parts["name"]),
        "synthetic": bool(parts["synthetic"]),
        "reservations": Reservations(*(parts[key] for key in Reservations._fields)),
        "enrollments": Enrollments(*(parts[key] for key in Enrollments._fields)),
    }
    university = University(**{field.name: parts[field.name] for field in fields(University)})
    return university, UtilityModel(parts["theta"], parts["gamma"], parts["z"])
