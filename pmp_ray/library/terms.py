"""`allocate_term`, and what it returns."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from pmp_ray.engine.settings import Settings
from pmp_ray.errors import InputError
from pmp_ray.jit.decorators import kernels_for
from pmp_ray.library.functions import (
    MeasureFunction,
    MechanismFunction,
    PriorityFunction,
    with_functions_named,
)
from pmp_ray.mechanisms.registry import label
from pmp_ray.settings import keys
from pmp_ray.settings.request import Request
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.term.allocate import Allocator, TermChoices
from pmp_ray.term.handover import EarlierRound, read_later_round, still_cancelled
from pmp_ray.term.planning import warn_of_idle
from pmp_ray.term.tables import TermTables


class AllocatedTerm:
    """An audited allocation. Its tables are those that `python -m pmp_ray.allocate` writes."""

    def __init__(self, tables: TermTables) -> None:
        self._tables = tables
        self.mechanism = tables.mechanism
        self.caveats = tables.caveats
        self.checks = tables.checks  # the claims that the audit confirmed

    def __repr__(self) -> str:
        return f"<{label(self.mechanism)} allocation of {len(self.allocation):,} seats>"

    def _as_earlier_round(self) -> EarlierRound:
        source, cancelled = self._tables.source, self.summary.get("cancelled", [])
        return EarlierRound(self.allocation, cancelled, source.as_read, source.tables)

    @property
    def allocation(self) -> pd.DataFrame:
        """student, course, section, price; and any of how, section_id and term"""
        return self._tables.allocation

    @property
    def prices(self) -> pd.DataFrame:
        """course, section, capacity, enrolled, cutoff_priority, cutoff_price, cutoff_in_words"""
        return self._tables.prices

    @property
    def budgets(self) -> pd.DataFrame:
        """student, lottery (larger is luckier), budget"""
        return self._tables.budgets

    @property
    def explanations(self) -> pd.DataFrame:
        """student, course, section, preferred, reason, detail: each acceptable course she lacks"""
        return self._tables.explanations

    @property
    def waitlists(self) -> pd.DataFrame:
        """course, section, position (from 1), student"""
        return self._tables.waitlists

    @property
    def notices(self) -> pd.DataFrame:
        """student, any email, schedule, reasons, waiting_lists, note: a row for each student"""
        return self._tables.notices

    @property
    def set_aside(self) -> pd.DataFrame:
        """file, row, student, problem: the responses that `bad_rows="set_aside"` left out"""
        return self._tables.reading.set_aside

    @property
    def changes(self) -> pd.DataFrame | None:
        """After an earlier round: student, course, section, change, reason, detail"""
        return self._tables.changes

    @property
    def summary(self) -> dict[str, Any]:
        """The seed, the measures for all students, the same `by_year`, and the `input` as read."""
        return self._tables.summary


def allocate_term(
    students: pd.DataFrame,
    courses: pd.DataFrame,
    preferences: pd.DataFrame,
    *,
    reservations: pd.DataFrame | None = None,
    priorities: pd.DataFrame | None = None,
    adjustments: pd.DataFrame | None = None,
    conflicts: pd.DataFrame | None = None,
    assigned: pd.DataFrame | None = None,
    completed: pd.DataFrame | None = None,
    keep: AllocatedTerm | None = None,
    forms: str | None = None,
    fill: bool = keys.FILL.default,
    mechanism: str | MechanismFunction = keys.MECHANISM.default,
    seed: int = keys.SEED.default,
    priority: str | PriorityFunction = keys.PRIORITY.default,
    max_courses: int = keys.MAX_COURSES.default,
    max_budget_shift: float = keys.MAX_BUDGET_SHIFT.default,
    budget_spread: float | None = None,
    lottery: str = keys.LOTTERY.default,
    ties: str = keys.TIES.default,
    contested_envy: bool = keys.CONTESTED_ENVY.default,
    rsd_order: str = keys.RSD_ORDER.default,
    measures: Iterable[MeasureFunction] | Mapping[str, MeasureFunction] = (),
    columns: Mapping[str, Mapping[str, Any]] | None = None,
    values: Mapping[str, Mapping[str, Mapping[Any, Any]]] | None = None,
    bad_rows: str = keys.BAD_ROWS.default,
    decimal: str | None = None,
    date_order: str | None = None,
) -> AllocatedTerm:
    """Allocate one term from DataFrames in the format of docs/formats.md, and audit the result.

    `mechanism`, `priority` and `measures` take your own functions. The measures go to `summary`,
    and their benchmark is RSD on the same lottery.

    With `keep`, `forms="changes"` gives a student with no row in `preferences` her earlier form.
    Under `"all"` she has none. If most holders of a seat have no row, you must say which is meant.

    Raises `InputError` with every problem in the tables at once, as text and as `.problems`. Rows
    are counted from 1. Where a message says `+columns.courses.ignore=Room`, pass
    `columns={"courses": {"ignore": "Room"}}`, and likewise for `values`.

    >>> students = pd.DataFrame({"student": ["Junior", "Senior"], "year": [3, 4]})
    >>> courses = pd.DataFrame({"course": ["Art"], "capacity": [1]})
    >>> wishes = students[["student"]].assign(course="Art", utility=1)
    >>> allocate_term(students, courses, wishes).allocation.student.tolist()
    ['Senior']
    """
    tables = {"students": students, "courses": courses, "preferences": preferences}
    optional = {
        "reservations": reservations,
        "priorities": priorities,
        "adjustments": adjustments,
        "conflicts": conflicts,
        "assigned": assigned,
        "completed": completed,
    }
    tables |= {name: frame for name, frame in optional.items() if frame is not None}
    if keep is not None and not isinstance(keep, AllocatedTerm):
        raise InputError(f"keep is a {type(keep).__name__}; expected what allocate_term returned.")
    given = {
        "input": tables,
        "keep": None if keep is None else "the earlier round",
        "forms": keys.FORMS.default if forms is None else forms,
        "fill": fill,
        "mechanism": mechanism,
        "seed": seed,
        "priority": priority,
        "max_courses": max_courses,
        "max_budget_shift": max_budget_shift,
        "budget_spread": budget_spread,
        "lottery": lottery,
        "ties": ties,
        "contested_envy": contested_envy,
        "rsd_order": rsd_order,
        "measures": measures,
        "columns": columns or {},
        "values": values or {},
        "bad_rows": bad_rows,
        "decimal": decimal,
        "date_order": date_order,
    }
    request = Request.of("allocate", with_functions_named(given))
    choices, settings = request.options(TermChoices), request.options(Settings)
    if keep is None:
        read = read_term(tables, ReadOptions.of(request), max_courses)
        allocator = Allocator(read, choices, settings)
    else:
        earlier = keep._as_earlier_round()
        read = read_later_round(request, earlier, is_forms_chosen=forms is not None)
        closed = still_cancelled(earlier, read.term)
        allocator = Allocator(read, choices, settings, earlier=earlier.seats, closed=closed)
    warn_of_idle(request, allocator, rivals=[])
    with kernels_for(allocator.n_entries):
        return AllocatedTerm(allocator.allocate())
