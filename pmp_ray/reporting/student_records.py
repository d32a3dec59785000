"""What the registrar's page knows of each student, small enough for a whole campus.

Each table is a list of columns, in the order of the students. Student s has the rows
`start[s]:start[s + 1]`. A text is stored once, and referred to by its number.
"""

from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import group_by
from pmp_ray.engine.sources import StatedSource
from pmp_ray.market.sections import course_names
from pmp_ray.randomness import NamedSeed
from pmp_ray.term.meeting_words import dated_meetings, weekly_meetings
from pmp_ray.term.tables import TermTables
from pmp_ray.university.term import Term

TICKET_SHOWN = 12  # of its 64 characters
REASONS = {
    "not_eligible": "Not open to you",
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
    """The data behind the page's look-up of one student: her seats, refusals and waitlists."""
    term = source.as_read
    text_numbers: dict[str, int] = {}
    students = pd.Index(term.students, dtype=object)

    def coded(column: Any) -> list[int]:
        """Replace each text by its number in `text_numbers`, which gains any that are new."""
        code, distinct = pd.factorize(np.asarray(column, object))
        numbers = [text_numbers.setdefault(text, len(text_numbers)) for text in distinct]
        return list(np.array(numbers, np.int64)[code].tolist())

    def table(frame: pd.DataFrame, *columns: Any) -> dict[str, Any]:
        """The frame's course names and these columns, with the rows grouped by student."""
        student = students.get_indexer(pd.Index(frame["student"], dtype=object))
        is_known = student >= 0
        start, order = group_by(student[is_known], len(students))
        shown = (course_names(frame), *columns)
        return {
            "start": start.tolist(),
            "columns": [coded(np.asarray(column, object)[is_known][order]) for column in shown],
        }

    seats, waiting, changes = result.allocation, result.waitlists, result.changes
    lacks = result.explanations.sort_values("preferred", ascending=False, kind="stable")
    paid = _decimals(seats["price"])
    if "how" in seats:
        paid = seats["how"].map(_HOW).fillna(paid)
    tables = {
        "holds": table(seats, paid),
        "lacks": table(lacks, lacks["reason"].map(REASONS), lacks["detail"]),
        "waits": table(waiting, waiting["position"].astype(str)),
    }
    if changes is not None:
        tables["changes"] = table(changes, changes["change"].str.capitalize(), changes["detail"])
    seed = NamedSeed(result.summary["seed"])
    tickets = []
    if source.lottery == "identifier":
        tickets = [seed.ticket(student)[:TICKET_SHOWN] for student in term.students]
    return {
        "names": term.students,
        "years": np.array(term.years)[term.reservations.year].tolist(),
        "lottery": result.budgets["lottery"].tolist(),
        "tickets": tickets,
        "budgets": coded(_decimals(result.budgets["budget"])),
        "tables": tables,
        "meetings": _meetings(term),
        "texts": list(text_numbers),
    }


def _decimals(numbers: "pd.Series[float]") -> "pd.Series[str]":
    """Each number as text with two decimals, or a dash if it is missing."""
    return numbers.map(lambda number: "–" if np.isnan(number) else f"{number:.2f}")


def _meetings(term: Term) -> list[list[Any]]:
    """Each timed section's name, its weekly meetings, and those on one date in words."""
    sections = []
    for section, name in enumerate(term.offering_names):
        weekly = weekly_meetings(term.catalogue, section)
        dated = dated_meetings(term.catalogue, section)
        if weekly or dated:
            sections.append([name, {"weekly": weekly, "dated": dated}])
    return sections
