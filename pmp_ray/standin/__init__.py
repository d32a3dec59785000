"""The synthetic universities that stand in for the paper's confidential one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pmp_ray.errors import InputError, check_choice
from pmp_ray.standin import ensemble
from pmp_ray.standin.enlarge import enlarge
from pmp_ray.university import snapshot
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

SIZES = ("paper", "tiny", "large", "known")
FITTED_TO_PRICES = ("paper", "large", ensemble.NAME)  # the paper's table D.1 is no test of these


def standin(size: str = "paper") -> tuple[University, UtilityModel]:
    """A synthetic university, and its model. docs/standin.md describes each.

    `paper` and `known` have 6,023 students and 756 courses, `tiny` 480 and 60, and `large` is ten
    times `paper`.
    """
    if size == ensemble.NAME:
        raise InputError(
            f"university: the ensemble is {len(ensemble.MEMBERS)} universities, and only a sweep "
            f"with no model= runs over several. Choose from {', '.join(SIZES)}."
        )
    check_choice("university", size, SIZES)
    if size == "large":
        return enlarge(*standin("paper"), copies=10, name=size)
    return snapshot.from_bytes(stored_path(size).read_bytes(), str(stored_path(size)))


def stored_path(size: str) -> Path:
    """Where a built stand-in ships, so that it loads at once."""
    return Path(__file__).with_name(f"{size}.npz")


def standin_name(described: Mapping[str, Any]) -> str | None:
    """Today's name for the stand-in that a stored file describes, if there is still such a one."""
    if not described.get("synthetic"):
        return None
    for name in SIZES:
        university, _ = standin(name)
        if university.fingerprint() == described.get("fingerprint"):
            return name
    return None
