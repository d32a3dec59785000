"""The tables, their columns, and the other headers that each column goes by."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pmp_ray.errors import InputError, check_choice

# Well above the largest university, and low enough to refuse a wrong file at once.
MOST_BYTES = 1_000_000_000
MOST_ROWS = {"students": 1_000_000, "courses": 100_000}
MOST_OTHER_ROWS = 20_000_000


class Column(NamedTuple):
    kind: str  # a parser in `cells.py`
    aliases: str = ""  # separated by commas, the likeliest first
    required: bool = False


_STUDENT = Column("name", "student id, student number, student no, sid, emplid, id", True)
_COURSE = Column(
    "name",
    "course id, course code, course number, course no, catalog, catalog nbr, catalog number, class",
    True,
)
_SECTION = Column("name", "section id, section number, sect, sec")
_PAIR = {
    "course_a": Column("name", "course 1, first course", True),
    "course_b": Column("name", "course 2, second course", True),
}
TABLES: dict[str, dict[str, Column]] = {
    "students": {
        "student": _STUDENT,
        "year": Column(
            "year",
            "year of study, study year, class standing, standing, academic level, class "
            "level, level",
        ),
        "department": Column("name", "dept, major"),
        "college": Column("name", "school, faculty"),
        "max_courses": Column("whole", "course limit, maximum courses"),
        "max_credits": Column("amount", "credit limit, maximum credits, max units"),
        "registration_time": Column(
            "moment", "registration date, registered, registered at, timestamp"
        ),
    },
    "courses": {
        "course": _COURSE,
        "capacity": Column(
            "whole",
            "enrl capacity, enrl cap, enrollment capacity, enrolment capacity, max "
            "enrollment, max enrolment, seats, cap",
            True,
        ),
        "section": _SECTION,
        "department": Column("name", "dept, subject"),
        "college": Column("name", "school, faculty"),
        "credits": Column("amount", "credit, credit hours, units"),
        "days": Column("text", "meeting days, mtg days, zc days, day"),
        "time": Column("text", "meeting time, mtg time, times"),
        "start": Column("text", "start time, begin time, mtg start"),
        "end": Column("text", "end time, mtg end"),
    },
    "reservations": {
        "course": _COURSE,
        "seats": Column("whole", "reserved seats, total reserved seats, reserved", True),
        "section": _SECTION,
        "departments": Column("text", "department, depts, dept, majors, major"),
        "years": Column("years", "year, year of study, years of study"),
    },
    "enrollments": {"student": _STUDENT, "course": _COURSE, "section": _SECTION},
    "choice_weights": {
        "course": _COURSE,
        "weight": Column("amount", "seats", True),
        "college": Column("name", "school, faculty"),
        "year": Column("year", "year of study"),
    },
    "preferences": {
        "student": _STUDENT,
        "course": _COURSE,
        "utility": Column("number", "value, rating, bid, score, points"),
        "rank": Column("whole", "ranking, choice, preference rank"),
        "section": _SECTION,
        "required": Column("flag", "mandatory, is required"),
    },
    "priorities": {
        "student": _STUDENT,
        "course": _COURSE,
        "priority": Column("number", "priority level", True),
        "section": _SECTION,
    },
    "adjustments": {"student": _STUDENT, **_PAIR, "adjustment": Column("number", "value", True)},
    "conflicts": _PAIR,
}


def folded(header: object) -> str:
    """`Student ID`, `student_id` and `STUDENTID` are one header."""
    return re.sub(r"[\W_]+", "", str(header).casefold())


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say for itself. `columns` is {table: {our name: the file's header}}."""

    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping) or not all(
            isinstance(own, Mapping) for own in self.columns.values()
        ):
            raise InputError("columns: name each header as +columns.TABLE.COLUMN=HEADER.")
        for table, own in self.columns.items():
            check_choice("columns", table, TABLES)
            for column in own:
                check_choice(f"columns.{table}", column, TABLES[table])
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ("point", "comma"))
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ("day_first", "month_first"))
        try:
            codecs.lookup(str(self.encoding or "utf-8"))
        except LookupError:
            raise InputError(
                f'encoding: "{self.encoding}" is unknown. Try cp1252 or cp1250.'
            ) from None

    def headers(self, table: str) -> dict[str, list[str]]:
        """For each column, the folded headers that mean it, the surest first."""
        mapped = {name: folded(header) for name, header in self.columns.get(table, {}).items()}
        return {
            name: [mapped[name]]
            if name in mapped
            else [
                own
                for alias in (name, *column.aliases.split(","))
                if (own := folded(alias)) and own not in mapped.values()
            ]
            for name, column in TABLES[table].items()
        }
