"""From a source to typed tables: which of a file's columns is which of ours."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pmp_ray.errors import InputError
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.finding import Loader, TableInput, find_tables
from pmp_ray.tables.files.raw import RawColumn, RawTable, raw_table
from pmp_ray.tables.forms.direction import settle_direction
from pmp_ray.tables.forms.form import Form
from pmp_ray.tables.forms.submissions import Submissions, submitted
from pmp_ray.tables.problems import Problems
from pmp_ray.tables.schema import (
    FORMS,
    MOST_OTHER_ROWS,
    MOST_ROWS,
    TABLES,
    ReadOptions,
    folded,
    setting,
)
from pmp_ray.tables.values.course_codes import CourseCodes, Offering
from pmp_ray.tables.values.names import UNKNOWN, Names, tidy
from pmp_ray.tables.values.table import Table, typed_table

HEADERS_LISTED = 30
# A form's question may be any sentence, so the sender is sought among these by its values.
_ASKS_WHO = re.compile(r"student|email|username|id$|name|^column1$|^unnamed0$|^index$")


class TableReader:
    """Reads the needed and the optional tables of a source.

    `tables` are those read, `students` and `courses` first. `present` names all in the source.

    It stops only where a table cannot be read at all; faults in cells are left in `problems`.
    """

    def __init__(
        self,
        source: TableInput,
        needed: Sequence[str],
        optional: Sequence[str],
        options: ReadOptions,
    ) -> None:
        self._options = options
        self.problems = Problems(quiet=options.IS_STORED)
        loaders = find_tables(source, self.problems.warn)
        is_fatal = False
        self.present = set(loaders)
        self.tables: dict[str, Table] = {}
        self.ignored_by_name: dict[str, list[str]] = {}
        self._codes: CourseCodes | None = None
        for name in (*needed, *optional):
            self._place = name
            try:
                if name in loaders:
                    self._add(self._read(name, loaders[name]), name in needed)
                elif name in needed:
                    columns = [key for key, column in TABLES[name].items() if column.required]
                    if name in FORMS:
                        columns.append("rank")
                    raise InputError(
                        f"there is no such table. Add {name}.csv, with the columns "
                        f"{', '.join(columns)}."
                    )
            except InputError as error:
                self.problems.add(self._place, None, str(error))
                is_fatal = True
            except _AwaitsRoster:
                is_fatal = True
        if is_fatal or self._codes is None:
            self.problems.stop_if_any()
        else:
            self._codes.shorten(list(self.tables.values()))

    @property
    def by_full_name(self) -> dict[str, str]:
        """The name that the tables now use for each course, by its subject and number."""
        return self._codes.by_full_name() if self._codes else {}

    def _add(self, table: Table, is_needed: bool) -> None:
        """Keep a table, with the catalogue's course names, and check its required columns."""
        if not len(table):
            if is_needed:
                raise InputError("it has a header but no rows. Add them.")
            self.problems.warn(f"{table.place} has no rows, and is left out.")
            return
        if table.name == "courses":
            self._codes = CourseCodes(table)
        elif self._codes is not None:
            self._codes.rewrite(table)
        for name, column in TABLES[table.name].items():
            # The roster sees to capacity, which a section's further rows may leave blank.
            if column.required and name != "capacity" and (name != "course" or self._codes):
                table.require(name)
        if table.name in FORMS:
            table = table.take(settle_direction(table))
        self.tables[table.name] = table

    def _read(self, name: str, load: Loader) -> Table:
        """Load one table, find which of its columns is which of ours, and parse them."""
        options, headers = self._options, self._options.headers(name)

        def score(row: Sequence[Any]) -> int:
            present = set(map(folded, row))
            return sum(not present.isdisjoint(aliases) for aliases in headers.values())

        grid = load(options, score)
        self._place = grid.place
        raw = raw_table(grid, score, MOST_ROWS.get(name, MOST_OTHER_ROWS), self.problems)
        if raw.columns and not len(raw.row):
            return self._typed(name, raw, {}, [])
        ignored = [column for column in raw.columns if options.is_ignored(name, column.header)]
        raw = replace(raw, columns=[column for column in raw.columns if column not in ignored])
        self.ignored_by_name[name] = [column.header for column in ignored]
        if name in FORMS and not options.IS_STORED:
            raw = submitted(raw, self.problems)
            if (table := self._read_form(name, raw)) is not None:
                return table
        matched = self._matched(name, raw)
        self._refuse_missing(name, raw, matched)
        if "timestamp" in matched:
            who, when = matched["student"], matched["timestamp"]
            course = matched.get("course") or matched["number"]
            sent = Submissions(name, raw, who, when, options, self.problems)
            raw = raw.take(sent.many_rows_each(course, matched.get("rank")))
            matched = self._matched(name, raw)
        table = self._typed(name, raw, matched, raw.columns)
        return replace(table, ignored=ignored) if name in ("students", "courses") else table

    def _typed(
        self, name: str, raw: RawTable, matched: dict[str, RawColumn], columns: list[RawColumn]
    ) -> Table:
        """Parse the `matched` columns. The rest of `columns` are kept as unread."""
        used = {column.header for column in matched.values()}
        unread = [column for column in columns if column.header not in used]
        return typed_table(name, raw, matched, unread, self._options, self.problems)

    def _matched(self, name: str, raw: RawTable) -> dict[str, RawColumn]:
        """The file's column for each of ours that it has."""
        found = {
            our_name: raw.headed(*headers)
            for our_name, headers in self._options.headers(name).items()
        }
        return {our_name: column for our_name, column in found.items() if column is not None}

    def _refuse_missing(self, name: str, raw: RawTable, matched: dict[str, RawColumn]) -> None:
        """Refuse a table that lacks a required or mapped column, or has a grid's setting."""
        mapped = self._options.mapped(name)
        present = set(matched)
        if "number" in matched and "course" not in mapped:
            present.add("course")
        missing = [
            our_name
            for our_name, column in TABLES[name].items()
            if our_name not in present and (column.required or our_name in mapped)
        ]
        if missing:
            shown = [f'"{column.header[:40]}"' for column in raw.columns[:HEADERS_LISTED]]
            remedy = " ".join(setting(name, our_name, "HEADER") for our_name in missing)
            form = ' A form needs headers such as "1st choice", or ones that name courses.'
            raise InputError(
                f"it has no column for {' or '.join(missing)}; its headers are "
                f"{', '.join(shown) or 'missing'}. Rename one, or add {remedy} (in Python, see "
                f"`columns`).{form if name in FORMS and 'course' in missing else ''}"
            )
        if self._options.answer(name, "best") is not None:
            raise InputError(
                f"columns.{name}.best is for a grid, and this table has a row for each course. "
                "Leave it out: the column of ranks has 1 as best."
            )

    def _read_form(self, name: str, raw: RawTable) -> Table | None:
        """Read the table as a form, or return None if it is not one.

        A form has one row for each student or, in `priorities`, one for each course.
        """
        matched = self._matched(name, raw)
        has_course = bool({"course", "number"} & matched.keys())
        is_by_course = name == "priorities" and has_course and "student" not in matched
        if has_course and {FORMS[name], "rank"} & matched.keys() and not is_by_course:
            return None
        if self._codes is None or "students" not in self.tables:
            if has_course:
                return None
            raise _AwaitsRoster
        keys = ("course", "subject", "number", "section") if is_by_course else ("student",)
        kept = {key: matched[key] for key in (*keys, "timestamp") if key in matched}
        others = [column for column in raw.columns if column not in kept.values()]
        # Priorities may rank the students in each column, and an ignored column had a place too.
        last_place = len(raw.columns) + len(self.ignored_by_name[name])
        if name == "priorities":
            last_place = max(last_place, len(self._students))
        recognise = self._student if is_by_course else self._codes.offering
        form = Form(name, others, recognise, self._options, last_place)
        if not form:
            return None
        others = [column for column in others if column not in form.columns]
        if is_by_course:
            key_columns = [kept[key].each(cell_text.text) for key in keys if key in kept]
            names = [" ".join(filter(None, words)) for words in zip(*key_columns, strict=True)]
            who = RawColumn.of("", names)
        else:
            kept["student"] = who = self._sender(name, raw, matched.get("student"), others)
            others = [
                column for column in raw.columns if column not in (*kept.values(), *form.columns)
            ]
        sent = Submissions(name, raw, who, kept.get("timestamp"), self._options, self.problems)
        rows = np.flatnonzero(sent.one_row_each(form.columns))
        for message in form.strays(others):
            self.problems.add(raw.place, None, message)
        position, answers = form.rows(rows)
        if is_by_course:
            answers["student"] = answers.pop("course")
        matched = {key: column.take(position) for key, column in kept.items()} | answers
        unread = [column.take(position) for column in others]
        return self._typed(name, replace(raw, row=raw.row[position]), matched, unread)

    @cached_property
    def _students(self) -> Names:
        return Names(tidy(self.tables["students"]["student"]), "")

    def _student(self, label: str | None) -> Offering | None:
        """Recognise a student's name, in the shape in which `Form` expects a course."""
        number = self._students.number(label)
        return None if number == UNKNOWN else (self._students.names[number], None)

    def _sender(
        self, name: str, raw: RawTable, headed: RawColumn | None, others: list[RawColumn]
    ) -> RawColumn:
        """The column that says whose form each row is."""
        is_mapped = "student" in self._options.mapped(name)
        # Forms number their responses in a column headed ID.
        asks_again = any("student" in folded(column.header) for column in others)
        counter = raw.headed("id") if asks_again or raw.headed("completiontime") else None
        if headed is not None and (headed is not counter or is_mapped):
            return headed
        fitting = [
            column
            for column in others
            if _ASKS_WHO.search(folded(column.header))
            and column is not counter
            and 2 * sum(self._student(text) is not None for text in column.texts)
            > len(column.texts)
        ]
        if len(fitting) == 1 and not is_mapped:
            return fitting[0]
        headers = ", ".join(
            f'"{column.header[:40]}"' for column in (fitting or others)[:HEADERS_LISTED]
        )
        raise InputError(
            "no one column clearly holds the identifiers of the students table; it has "
            f"{headers or 'no other'}. Name it with {setting(name, 'student', 'HEADER')}"
        )


class _AwaitsRoster(Exception):
    """A form cannot be recognised until the students and the courses have been read."""
