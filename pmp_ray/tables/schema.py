"""The tables, their columns, and the other headers that each column goes by."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

from pmp_ray.errors import InputError, check_choice
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields
from pmp_ray.settings.request import Request
from pmp_ray.tables.advice import setting

# Well above the largest university, and low enough to refuse a wrong file at once.
MOST_BYTES = 1_000_000_000
MOST_ROWS = {"students": 1_000_000, "courses": 100_000}
MOST_OTHER_ROWS = 20_000_000


class Column(NamedTuple):
    kind: str  # a parser in `cells.py`
    aliases: str = ""  # separated by commas, the likeliest first
    required: bool = False
    is_private: bool = False  # it is read only if the user names its header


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
_SECTION_ID = Column("key", "crn, course reference number, class nbr")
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
        "email": Column("text", is_private=True),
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
        "section_id": _SECTION_ID,
        "status": Column("status", "class status, section status, class stat"),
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
        "weeks": Column("weeks", "teaching weeks, week pattern"),
        "start_date": Column("date", "begin date, class start date, meeting start date"),
        "end_date": Column("date", "finish date, class end date, meeting end date"),
        "term": Column("text", "semester"),
        "component": Column("name", "course component, ssr component"),
        "linked_to": Column("text", "linked sections, linked with"),
        "link_group": Column("name", "associated class, assoc class"),
        "format": Column("name"),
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
    "assigned": {"student": _STUDENT, **_COURSE, "section": _SECTION, "section_id": _SECTION_ID},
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
        "section_id": _SECTION_ID,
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
# The columns of `courses` that say when in the week a section meets. Each may have several headers.
WEEKLY = ("days", "time", "start", "end", "meetings", "slot")
DATES = ("start_date", "end_date")
# What `columns.TABLE` takes besides our columns: two lists of headers, and answers to questions.
IGNORE, CHOICES = "ignore", "choices"
_OF_A_FORM = {"best": ("lowest", "highest"), "zero": ("best", "unlisted")}
ANSWERS = {
    **dict.fromkeys(FORMS, _OF_A_FORM),
    "courses": {"links": ("by_name", "any"), "online": ("instead", "also")},
}
_LISTS = (IGNORE, CHOICES, *WEEKLY)


_NOT_A_LETTER_OR_DIGIT = re.compile(r"[\W_]+")


def folded(header: object) -> str:
    """A header in lower case, without spaces or punctuation.

    So `Student ID`, `student_id` and `STUDENTID` are one header.
    """
    return _NOT_A_LETTER_OR_DIGIT.sub("", str(header).casefold())


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say for itself.

    `columns` is {table: {our name: the file's header}}, and `values` is
    {table: {column: {a text: what it means}}}.
    """

    IS_STORED: ClassVar[bool] = False

    columns: Mapping[str, Mapping[str, Any]] = keys.COLUMNS.field()
    values: Mapping[str, Mapping[str, Mapping[Any, Any]]] = keys.VALUES.field()
    encoding: str | None = keys.ENCODING.field()
    decimal: str | None = keys.DECIMAL.field()
    date_order: str | None = keys.DATE_ORDER.field()
    bad_rows: str = keys.BAD_ROWS.field()
    rsd_order: str = keys.RSD_ORDER.field()  # it may name a column of `students`
    chosen: frozenset[str] = frozenset()  # the keys that override `reading.yaml` even at a default
    ignored_in_file: Mapping[str, list[str]] = field(default_factory=dict)  # by table

    @classmethod
    def of(cls, request: Request) -> "ReadOptions":
        return replace(request.options(cls), chosen=request.named)

    def __post_init__(self) -> None:
        check_fields(self)
        for table in self.values:
            check_choice("values", table, TABLES)
        for table, table_settings in self.columns.items():
            check_choice("columns", table, TABLES)
            answers = ANSWERS.get(table, {})
            lists = [IGNORE, CHOICES] if table in FORMS else [IGNORE]
            for key, value in table_settings.items():
                check_choice(f"columns.{table}", key, [*TABLES[table], *lists, *answers])
                if key in answers and value is not None:
                    check_choice(f"columns.{table}.{key}", value, answers[key])
                elif key not in _LISTS and len(self.named(table, key)) > 1:
                    raise InputError(f"columns.{table}.{key} has several headers; it takes one.")

    def named(self, table: str, key: str) -> list[str]:
        """The headers that the user gave for one key."""
        given = self.columns.get(table, {}).get(key)
        listed = given if isinstance(given, list | tuple | set) else [given]
        return [str(header) for header in listed if header is not None and folded(header)]

    def header_keys(self, table: str) -> list[str]:
        """The keys with which the user says what some header means."""
        return [key for key in (*TABLES[table], CHOICES) if self.named(table, key)]

    def for_headers(self, table: str, headers: Collection[str]) -> "ReadOptions":
        """The options with each list split at its commas, but for those within these headers."""
        with_commas = [folded(header) for header in headers if "," in header]
        table_settings = dict(self.columns.get(table, {}))
        for key in table_settings.keys() & set(_LISTS):
            listed = self.named(table, key)
            table_settings[key] = [part for text in listed for part in _split(text, with_commas)]
        return replace(self, columns={**self.columns, table: table_settings})

    def mapped(self, table: str) -> dict[str, str]:
        """The columns whose header the user has named, each with its first header, folded."""
        names = [key for key in self.header_keys(table) if key != CHOICES]
        return {name: folded(self.named(table, name)[0]) for name in names}

    def spoken_for(self, table: str) -> set[str]:
        """The folded headers to which the user has given a meaning."""
        keys = self.header_keys(table)
        return {folded(header) for key in keys for header in self.named(table, key)}

    def is_ignored(self, table: str, header: str) -> bool:
        ignored = set(map(folded, self.named(table, IGNORE)))
        return folded(header) in ignored - self.spoken_for(table)

    def ignoring(self, table: str, *headers: str) -> str:
        """The setting that ignores these headers too. Those in `reading.yaml` need no repeating."""
        filed = self.ignored_in_file.get(table, [])
        in_file = {folded(part) for text in filed for part in (text, *text.split(","))}
        typed = [header for header in self.named(table, IGNORE) if folded(header) not in in_file]
        return setting(table, IGNORE, *typed, *headers)

    def answer(self, table: str, question: str) -> str | None:
        """The user's answer to one of the questions in `ANSWERS`, or None if none was given."""
        answer: str | None = self.columns.get(table, {}).get(question)
        return answer

    def meanings(self, table: str, column: str) -> Mapping[Any, Any]:
        """What the user says that texts mean in a column, which is ours or one of her headers."""
        by_column = self.values.get(table, {})
        found = [texts for name, texts in by_column.items() if folded(name) == folded(column)]
        return {text: meaning for texts in found for text, meaning in texts.items()}

    def headers(self, table: str) -> dict[str, list[str]]:
        """For each column, the folded headers that mean it, the surest first."""
        mapped, spoken_for = self.mapped(table), self.spoken_for(table)
        headers = {}
        for name, column in TABLES[table].items():
            if name in mapped:
                headers[name] = [mapped[name]]
            elif not column.is_private or self.IS_STORED:
                aliases = map(folded, (name, *column.aliases.split(",")))
                headers[name] = [alias for alias in aliases if alias and alias not in spoken_for]
        return headers


def _split(listed: str, with_commas: Collection[str]) -> list[str]:
    """The headers in a list. Those in `with_commas`, which are folded, stay whole.

    >>> _split("Room,Name, first,Notes", ["namefirst"])
    ['Room', 'Name, first', 'Notes']
    """
    pieces, headers = listed.split(","), []
    while pieces:
        sizes = range(len(pieces), 1, -1)
        size = next((size for size in sizes if folded("".join(pieces[:size])) in with_commas), 1)
        headers.append(",".join(pieces[:size]).strip())
        pieces = pieces[size:]
    return headers


class StoredOptions(ReadOptions):
    """The options for reading a result folder's own copy of the tables.

    Their doubts were settled when they were first read. Nothing is asked or inferred again, so a
    later release reads the copy as the one that wrote it did.
    """

    IS_STORED = True
