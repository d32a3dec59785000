"""What the registrar's page knows of each student, small enough for a whole campus.

Each table is a list of columns, in the order of the students. Student s has the rows
`start[s]:start[s + 1]`. A text is stored once, and referred to by its number.
"""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import group_by
from pmp_ray.engine.sources import StatedSource
from pmp_ray.market.sections import course_names
from pmp_ray.randomness import NamedSeed
from pmp_ray.tables.build.timetable import EARLIEST_DATE, THROUGHOUT, WEEK
from pmp_ray.term.tables import TermTables
from pmp_ray.university.term import Term

TICKET_SHOWN = 12  # of its 64 characters
REASONS = {
    "no_seats": "No seats",
    "below_cutoff": "Priority",
    "over_budget": "Your budget",
    "reserved": "Reserved",
    "full": "Full",
    "not_given": "Not given",
    "other_section": "Another section",
    "clash": "A clash",
    "course_limit": "Your course limit",
    "credit_limit": "Your credit limit",
    "no_fit": "No sections fit",
    "substitute": "A substitute",
}
_HOW = {"assigned": "Assigned to you", "fill": "Chosen for you, as you sent no form"}


def student_records(source: StatedSource, result: TermTables) -> dict[str, Any]:
    term, texts = source.as_read, dict[str, int]()
    known = pd.Index(term.students, dtype=object)

    def coded(column: Any) -> list[int]:
        code, distinct = pd.factorize(np.asarray(column, object))
        numbers = np.array([texts.setdefault(own, len(texts)) for own in distinct], np.int64)
        return list(numbers[code].tolist())

    def table(frame: pd.DataFrame, *columns: Any) -> dict[str, Any]:
        student = known.get_indexer(pd.Index(frame["student"], dtype=object))
        start, order = group_by(student[student >= 0], len(known))
        shown = (course_names(frame), *columns)
        return {
            "start": start.tolist(),
            "columns": [coded(np.asarray(own, object)[student >= 0][order]) for own in shown],
        }

    seats, waiting, changes = result.allocation, result.waitlists, result.changes
    lacks = result.explanations.sort_values("preferred", ascending=False, kind="stable")
    paid = _decimals(seats["price"])
    paid = seats["how"].map(_HOW).fillna(paid) if "how" in seats else paid
    tables = {
        "holds": table(seats, paid),
        "lacks": table(lacks, lacks["reason"].map(REASONS), lacks["detail"]),
        "waits": table(waiting, waiting["position"].astype(str)),
    }
    if changes is not None:
        tables["changes"] = table(changes, changes["change"].str.capitalize(), changes["detail"])
    seed, has_tickets = NamedSeed(result.summary["seed"]), source.lottery == "identifier"
    return {
        "names": term.students,
        "years": np.array(term.years)[term.reservations.year].tolist(),
        "lottery": result.budgets["lottery"].tolist(),
        "tickets": [seed.ticket(own)[:TICKET_SHOWN] for own in term.students if has_tickets],
        "budgets": coded(_decimals(result.budgets["budget"])),
        "tables": tables,
        "meetings": _meetings(term),
        "texts": list(texts),
    }


def _decimals(numbers: "pd.Series[float]") -> "pd.Series[str]":
    return numbers.map(lambda own: "–" if np.isnan(own) else f"{own:.2f}")


def _meetings(term: Term) -> list[list[Any]]:
    """Each timed section's name, and its meetings: (begin, end) in the week, and any dates."""
    catalogue, sections = term.catalogue, []
    for section, name in enumerate(term.offering_names):
        own = range(*catalogue.meeting_start[section : section + 2])
        meetings = {
            (
                *catalogue.meetings[at].tolist(),
                _dates(*catalogue.running[at]) if len(catalogue.running) else "",
            )
            for at in own
            if catalogue.meetings[at, 0] < WEEK
        }
        sections += [[name, sorted(meetings)]] if meetings else []
    return sections


def _dates(first: int, last: int) -> str:
    if (first, last) == THROUGHOUT:
        return ""
    if first < EARLIEST_DATE or last == THROUGHOUT[1]:
        return "part of the year"
    return " – ".join(
        f"{date.fromordinal(own).day} {date.fromordinal(own):%b}" for own in (first, last)
    )
