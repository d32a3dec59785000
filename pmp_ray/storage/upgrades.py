"""Reading the manifests that earlier releases stored, as today's. Nothing is written."""

from contextlib import suppress
from typing import Any

from pmp_ray.errors import InputError
from pmp_ray.storage.folder import Folder
from pmp_ray.university import snapshot

UTILITY_MODEL = "utility model"  # the only source of markets in version 1
# Version 1 of a sweep's folder, and of an allocation's, had these measures and did not list them.
MEASURES_OF_VERSION_1 = (
    *("mean_utility", "utility_sd", "seats_filled", "over_enrolled_seats"),
    *("envy_pct", "envy_N_pct", "priority_violation_pct"),
    *("prefer_mechanism_pct", "prefer_benchmark_pct", "indifferent_pct"),
    *("utility_gain_pct", "utility_sd_change_pct"),
    *("changed_schedules", "changed_mean_utility", "changed_utility_gain_pct"),
    *("clearing_error", "exact", "converged", "solver_rounds", "budget_shift"),
    *("priced_courses_pct", "over_enrolled_N_pct", "paid_for_N_pct"),
    *("cutoff_N_pct", "cutoff_N_price"),
)
# What `conventions=inferred` meant in version 2, which did not list its readings.
READINGS_OF_VERSION_2 = (
    "budgets_by_seniority",
    "department_first_reserves",
    "violations_in_held_courses",
)
_IF_NOT_STORED = {
    "contested_envy": False,
    "misreport_students": 0,
    "rsd_order": "year",
    "store": "all",
}


def upgraded_sweep(folder: Folder, manifest: dict[str, Any]) -> dict[str, Any]:
    """The manifest, with what earlier versions took for granted spelt out."""
    # Before version 3, a user's mechanism had no digest, and nothing checked it as it ran.
    custom = [
        key.removeprefix("custom.") for key in manifest["settings"] if key.startswith("custom.")
    ]
    # And the uncensored weights came from a sort that leaves ties as the processor happens to.
    is_uncensored = manifest["settings"].get("choice_rule") == "uncensored"
    is_inferred = manifest["settings"].get("conventions") == "inferred"
    manifest = {
        "functions": {},
        "readings": list(READINGS_OF_VERSION_2) if is_inferred else [],
        "registration_sort": "quicksort" if is_uncensored else "stable",
        "unchecked_mechanisms": custom,
        "against_rsd_order": [],
        **manifest,
        "settings": {**_IF_NOT_STORED, **manifest["settings"]},
    }
    if manifest["format_version"] > 1:
        return manifest
    settings = {
        "source": UTILITY_MODEL,
        "benchmark": "rsd_optimal",
        "conventions": "text",
        "ties": "lottery",
        **manifest["settings"],
    }
    return {
        **manifest,
        "settings": settings,
        "measures": list(MEASURES_OF_VERSION_1),
        "key_columns": ["priority", "choice_set_size", "sigma"],
        "largest_schedule": _largest_schedule(folder, settings["max_courses"]),
        "has_rules": False,
        "fitted_to_prices": False,  # its `paper` is the stand-in that is now called `known`
    }


def _largest_schedule(folder: Folder, max_courses: int) -> int | None:
    """None if the copy of the university is gone, as it may be from a folder that was shared."""
    if (data := folder.read_if_there(snapshot.FILE)) is not None:
        with suppress(InputError):
            university, _ = snapshot.from_bytes(data, snapshot.FILE)
            return int(university.limits(max_courses).max(initial=1))
    return None


def upgraded_allocation(manifest: dict[str, Any]) -> dict[str, Any]:
    """The manifest, with what earlier versions took for granted spelt out."""
    settings = {"contested_envy": False, "rsd_order": "year", **manifest["settings"]}
    manifest = {"functions": {}, **manifest, "settings": settings}
    if manifest["format_version"] > 1:
        return manifest
    return {
        **manifest,
        "settings": {
            "budget_spread": None,
            "lottery": "roster",
            "ties": "lottery",
            "fill": False,
            "keep": None,
            **manifest["settings"],
        },
        "measures": list(MEASURES_OF_VERSION_1),
        "checksums": {},
    }
