"""The four kinds of function that a user may give, and the names that each may not take."""

import re
from collections.abc import Callable
from typing import NamedTuple

from pmp_ray.engine.cell import BASE, PRIORITIES
from pmp_ray.errors import InputError
from pmp_ray.measures.metrics import MEASURES
from pmp_ray.mechanisms.registry import ADDED_LATER, LABELS

LONGEST_NAME = 60  # it is part of files' names
# Besides the measures: what a sweep, its report or an allocation's summary calls its other numbers.
_OTHER_METRICS = re.compile(
    r"solve_seconds|net_preference_pct|not_indifferent_pct|misreport_sample(_at_\d+)?"
    r"|(misreport_gain|can_gain|hopeful|most_to_gain|planted_gain|planted_in)(_at_\d+)?_pct"
    r"|(strategic|sincere)_(utility|gain_pct)|regret_pct|equilibrium|starts_apart_pct"
    r"|senior_seats_gained|mechanism|seed|budget_spread|by_year|caveats|input|cancelled"
    r"|students_with_no_(seat|preference)|students_lacking_a_required_course|below_min_courses"
    r"|running_below_min_capacity"
)


class Kind(NamedTuple):
    """One kind of function: where the settings name it, what it takes and what it returns."""

    setting: str  # the key under which such functions are named
    noun: str
    parameters: tuple[str, ...]
    returns: str
    is_built_in: Callable[[str], bool]

    def key(self, name: str) -> str:
        """What the command line and a manifest call one function, such as `custom.draft`."""
        return f"{self.setting}.{name}"

    def check_name(self, name: str) -> None:
        """Refuse a name that is built in, or that could not be part of a file's name."""
        # A mechanism's name is in no file's name, and could always be any identifier.
        is_plain = re.fullmatch(rf"[A-Za-z]\w{{0,{LONGEST_NAME - 1}}}", name, re.ASCII)
        is_usable = name.isidentifier() if self == MECHANISM else is_plain
        if not is_usable or self.is_built_in(name):
            raise InputError(
                f"{self.key(name)}: choose a name of letters, digits and _ that begins with a "
                "letter and is not built in."
            )


def _is_our_mechanism(name: str) -> bool:
    return name in LABELS and name not in ADDED_LATER


def _is_our_priority(name: str) -> bool:
    return name in PRIORITIES


def _is_our_metric(name: str) -> bool:
    is_measure = any(name == measure.name or measure.member(name) for measure in MEASURES.values())
    return is_measure or bool(_OTHER_METRICS.fullmatch(name))


def _is_our_scenario(name: str) -> bool:
    return bool(name == BASE)


MECHANISM = Kind("custom", "mechanism", ("market", "lottery"), "an Allocation", _is_our_mechanism)
PRIORITY = Kind(
    "custom_priority", "priority rule", ("pairs",), "a number for each row", _is_our_priority
)
MEASURE = Kind(
    "custom_measure",
    "measure",
    ("allocation", "benchmark"),
    "one number, or one for each student",
    _is_our_metric,
)
SCENARIO = Kind("custom_scenario", "scenario", ("market", "lottery"), "a Market", _is_our_scenario)
KINDS = (MECHANISM, PRIORITY, MEASURE, SCENARIO)
