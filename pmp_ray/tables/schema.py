"""The tables, their columns, and the other headers that each column goes by."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from pmp_ray.errors import check_choice
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields

# Well above the largest university, and low enough to refuse a wrong file at once.
MOST_BYTES = 1_000_000_000
MOST_ROWS = {"students": 1_000_000, "courses": 100_000}
MOST_OTHER_ROWS = 20_000_000


class Column(NamedTuple):
    kind: str  # a parser in `cells.py`
    aliases: str = ""  # separated by commas, the likeliest first
    required: bool = False


_STUDENT = Column("name", "student id, student number, student no, sid, emplid, id", True)
# A course has one column, or two. `course_codes.py` makes one name of them.
_COURSE = {
    "course": Column("name", "course id, course code, class", True),
    "subject": Column("name", "subj, subject code, subject area, course subject"),
    "number": Column(
        "name",
        "course number, course no, catalog, catalog nbr, catalog number, catalog no, course num, "
        "course nbr, crse, crse numb, crse num, nbr",
    ),
}
_SECTION = Column("name", "section id, section number, sect, sec")
_TIMESTAMP = Column(
    "moment",
    "completion time, recorded date, submitted, submitted at, submitted on, submission time, "
    "submission date, date submitted",
)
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
        "min_courses": Column("whole", "minimum courses"),
        "max_credits": Column("amount", "credit limit, maximum credits, max units"),
        "registration_time": Column(
            "moment", "registration date, registered, registered at, timestamp"
        ),
    },
    "courses": {
        **_COURSE,
        "capacity": Column(
            "seats",
            "enrl capacity, enrl cap, enrollment capacity, enrolment capacity, max "
            "enrollment, max enrolment, seats, cap",
            True,
        ),
        "section": _SECTION,
        "department": Column("name", "dept"),
        "college": Column("name", "school, faculty"),
        "credits": Column("credits", "credit, credit hours, units"),
        "days": Column(
            "lines",
            "meeting days, mtg days, zc days, day, days of week, days of the week, day of week, "
            "day of the week, weekdays, weekday, class days",
        ),
        "time": Column("lines", "meeting time, mtg time, times, meeting times, class time"),
        "start": Column(
            "lines", "start time, begin time, mtg start, class start time, meeting start time"
        ),
        "end": Column("lines", "end time, mtg end, class end time, meeting end time, finish time"),
        "meetings": Column(
            "lines", "meeting, days and times, days times, day time, meeting patterns, schedule"
        ),
        "slot": Column("text", "time slot"),
        "start_date": Column("date", "begin date, class start date, meeting start date"),
        "end_date": Column("date", "finish date, class end date, meeting end date"),
        "term": Column("text", "semester"),
        "component": Column("name", "course component, ssr component"),
        "linked_to": Column("text", "linked sections, linked with"),
        "shared_with": Column(
            "name", "crosslist, crosslist id, crosslist group, xlist, xlst group"
        ),
        "shared_capacity": Column(
            "seats",
            "crosslist capacity, crosslist cap, xlist capacity, xlst cap, combined capacity",
        ),
        "min_capacity": Column(
            "whole", "minimum capacity, min enrollment, min enrolment, minimum enrollment, min enrl"
        ),
        "prerequisites": Column("text", "prerequisite, prereqs, prereq"),
        "corequisites": Column("text", "corequisite, coreqs, coreq"),
        "only_years": Column("years", "only year"),
        "only_departments": Column("text", "only department"),
    },
    "reservations": {
        **_COURSE,
        "seats": Column("whole", "reserved seats, total reserved seats, reserved", True),
        "section": _SECTION,
        "departments": Column("text", "department, depts, dept, majors, major"),
        "years": Column("years", "year, year of study, years of study"),
    },
    "enrollments": {"student": _STUDENT, **_COURSE, "section": _SECTION},
    "requests": {"student": _STUDENT, **_COURSE, "section": _SECTION},
    "assigned": {"student": _STUDENT, **_COURSE, "section": _SECTION},
    "completed": {"student": _STUDENT, **_COURSE},
    "choice_weights": {
        **_COURSE,
        "weight": Column("amount", "seats", True),
        "college": Column("name", "school, faculty"),
        "year": Column("year", "year of study"),
    },
    "preferences": {
        "student": _STUDENT,
        **_COURSE,
        "utility": Column("number", "value, rating, bid, score, points"),
        "rank": Column("place", "ranking, choice, preference rank"),
        "section": _SECTION,
        "required": Column("flag", "mandatory, is required"),
        "timestamp": _TIMESTAMP,
    },
    "priorities": {
        "student": _STUDENT,
        **_COURSE,
        "priority": Column("number", "priority level"),
        "rank": Column("place", "ranking, priority rank"),
        "section": _SECTION,
        "timestamp": _TIMESTAMP,
    },
    "adjustments": {"student": _STUDENT, **_PAIR, "adjustment": Column("number", "value", True)},
    "conflicts": _PAIR,
}
# The tables that may come from a form, each with its column in which larger is better.
FORMS = {"preferences": "utility", "priorities": "priority"}
# What `columns.TABLE` takes besides headers, for those tables: each question, and its answers.
ANSWERS = {"best": ("lowest", "highest"), "zero": ("best", "unlisted")}
IGNORE = "ignore"


def folded(header: object) -> str:
    """A header in lower case, without spaces or punctuation.

    So `Student ID`, `student_id` and `STUDENTID` are one header.
    """
    return re.sub(r"[\W_]+", "", str(header).casefold())


def setting(table: str, key: str, *values: str) -> str:
    """The `columns` setting that a message offers as a remedy.

    It can be pasted into any shell, because headers match without their punctuation.

    >>> setting("courses", "ignore", "Room (main)", "Days/Times")
    '+columns.courses.ignore=Room_main,Days_Times'
    """
    words = (re.sub(r"[\W_]+", "_", value).strip("_") for value in values)
    return f"+columns.{table}.{key}={','.join(dict.fromkeys(words))}"


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say for itself. `columns` is {table: {our name: the file's header}}."""

    IS_STORED: ClassVar[bool] = False

    columns: Mapping[str, Mapping[str, Any]] = keys.COLUMNS.field()
    encoding: str | None = keys.ENCODING.field()
    decimal: str | None = keys.DECIMAL.field()
    date_order: str | None = keys.DATE_ORDER.field()
    rsd_order: str = keys.RSD_ORDER.field()  # it may name a column of `students`

    def __post_init__(self) -> None:
        check_fields(self)
        for table, table_settings in self.columns.items():
            check_choice("columns", table, TABLES)
            answers = ANSWERS if table in FORMS else {}
            for key, value in table_settings.items():
                check_choice(f"columns.{table}", key, [*TABLES[table], IGNORE, *answers])
                if key in answers:
                    check_choice(f"columns.{table}.{key}", value, answers[key])

    def mapped(self, table: str) -> dict[str, str]:
        """The columns whose header the user has named, each with that header, folded."""
        table_settings = self.columns.get(table, {})
        return {
            name: folded(header) for name, header in table_settings.items() if name in TABLES[table]
        }

    def ignored(self, table: str) -> list[str]:
        """The headers to leave out: a list, or text with commas between them."""
        given = self.columns.get(table, {}).get(IGNORE) or []
        listed = given if isinstance(given, list | tuple | set) else str(given).split(",")
        return [str(header) for header in listed]

    def is_ignored(self, table: str, header: str) -> bool:
        unsplit = self.columns.get(table, {}).get(IGNORE)  # a header may have commas of its own
        named = set(map(folded, self.ignored(table)))
        if unsplit:
            named.add(folded(unsplit))
        return folded(header) in named - set(self.mapped(table).values())

    def ignoring(self, table: str, *headers: str) -> str:
        """The setting that ignores these headers too."""
        return setting(table, IGNORE, *self.ignored(table), *headers)

    def answer(self, table: str, question: str) -> str | None:
        """The user's answer to one of the questions in `ANSWERS`, or None if none was given."""
        answer: str | None = self.columns.get(table, {}).get(question)
        return answer

    def headers(self, table: str) -> dict[str, list[str]]:
        """For each column, the folded headers that mean it, the surest first."""
        mapped = self.mapped(table)
        headers = {}
        for name, column in TABLES[table].items():
            if name in mapped:
                headers[name] = [mapped[name]]
            else:
                aliases = map(folded, (name, *column.aliases.split(",")))
                headers[name] = [
                    alias for alias in aliases if alias and alias not in mapped.values()
                ]
        return headers


class StoredOptions(ReadOptions):
    """The options for reading a result folder's own copy of the tables.

    Their doubts were settled when they were first read. Nothing is asked or inferred again, so a
    later release reads the copy as the one that wrote it did.
    """

    IS_STORED = True
