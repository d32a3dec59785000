"""The *ensemble*: twelve universities that the paper allows, each with a layout of its own."""

from pathlib import Path

from pmp_ray.university import snapshot
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

NAME = "ensemble"
MEMBERS = tuple(f"{NAME}_{number:02}" for number in range(1, 13))
FITTED_TO = (
    "the paper's input tables, its price table, section 4's outcomes and the bound that table D.6 "
    "implies"
)


def member(name: str) -> tuple[University, UtilityModel]:
    """One university of the ensemble, and its model."""
    path = member_path(name)
    return snapshot.from_bytes(path.read_bytes(), str(path))


def member_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.npz")
