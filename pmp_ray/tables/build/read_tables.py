"""From a source to typed tables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pmp_ray.errors import InputError
from pmp_ray.tables.build.matching import Matching
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.finding import Loader, TableInput, find_tables
from pmp_ray.tables.files.raw import RawColumn, RawTable, raw_table
from pmp_ray.tables.files.reading_file import reading_file, with_reading_file
from pmp_ray.tables.forms.direction import settle_direction
from pmp_ray.tables.forms.form import Form
from pmp_ray.tables.forms.senders import Sender, Senders
from pmp_ray.tables.forms.submissions import Submissions, submitted
from pmp_ray.tables.problems import Problems
from pmp_ray.tables.schema import (
    CHOICES,
    FORMS,
    MOST_OTHER_ROWS,
    MOST_ROWS,
    TABLES,
    ReadOptions,
    folded,
)
from pmp_ray.tables.values.course_codes import CourseCodes, Offering
from pmp_ray.tables.values.meanings import Meanings
from pmp_ray.tables.values.names import UNKNOWN
from pmp_ray.tables.values.sections import SectionKeys, continue_rows, name_sections
from pmp_ray.tables.values.table import Table, typed_table


class TableReader:
    """Reads a source's tables, under the `options` and the source's own `reading.yaml`.

    `tables` are those read, `students` and `courses` first. `present` names all in the source.
    `matchings` has each file's columns, even where they made no table. `senders` has, for each
    table of responses, the rows' numbers and the column that says whose each is.
    """

    def __init__(self, source: TableInput, options: ReadOptions, quiet: bool = False) -> None:
        self.problems = Problems(quiet=quiet or options.IS_STORED)
        self._loaders = find_tables(source, self.problems.warn)
        if not isinstance(source, Mapping) and (path := reading_file(source)).exists():
            options = with_reading_file(options, path)
            self.problems.notes.append(f"The settings in {path.name} were applied.")
        self.options = options
        self.present = set(self._loaders)
        self.tables: dict[str, Table] = {}
        self.matchings: dict[str, Matching] = {}
        self.senders: dict[str, tuple[RawTable, RawColumn]] = {}
        self.codes: CourseCodes | None = None
        self.earlier_keys: Collection[str] = ()  # in a later round, those of the round before

    def read(self, needed: Sequence[str], optional: Sequence[str]) -> dict[str, Table]:
        """Read these tables.

        It stops only where a table cannot be read at all; faults in cells are left in `problems`.
        """
        is_fatal = False
        for name in (*needed, *optional):
            self._place = name
            try:
                if name in self._loaders:
                    self._add(self._read(name, self._loaders[name]), name in needed)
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
        if is_fatal or self.codes is None:
            self.problems.stop_if_any()
        else:
            self.codes.claim_titles()
            self.codes.shorten(list(self.tables.values()))
        return self.tables

    @property
    def by_full_name(self) -> dict[str, str]:
        """The name that the tables now use for each course, by its subject and number."""
        return self.codes.by_full_name() if self.codes else {}

    def _add(self, table: Table, is_needed: bool) -> None:
        """Keep a table, with the catalogue's course names, and check its required columns."""
        if not len(table):
            if is_needed:
                raise InputError("it has a header but no rows. Add them.")
            self.problems.warn(f"{table.place} has no rows, and is left out.")
            return
        if table.name == "courses":
            continue_rows(table)
            self.codes = CourseCodes(table)
            name_sections(table)
        elif self.codes is not None:
            self.codes.rewrite(table)
            if "section_id" in table:
                SectionKeys(self.tables["courses"], self.earlier_keys).resolve(table)
        for name, column in TABLES[table.name].items():
            # The roster sees to capacity, which a section's further rows may leave blank.
            if column.required and name != "capacity" and (name != "course" or self.codes):
                table.require(name)
        if table.name in FORMS:
            table = table.take(settle_direction(table))
        self.tables[table.name] = table

    def _read(self, name: str, load: Loader) -> Table:
        """Load one table, find which of its columns is which of ours, and parse them."""
        matching = self.matchings[name] = self._load(name, load)
        if matching.raw.columns and not len(matching.raw.row):
            return self._typed(matching, matching.raw, {}, [])
        matching.check_values()
        is_responses = name in FORMS and not self.options.IS_STORED
        if is_responses:
            matching.raw = submitted(matching.raw, matching.all_columns, self.problems)
            if (table := self._read_form(matching)) is not None:
                return table
        matched = matching.ours()
        headers = {column.header for column in matched.values()}
        others = [column for column in matching.raw.columns if column.header not in headers]
        matched = matching.with_meanings(matched)
        if is_responses and "students" in self.tables:
            matched |= self._by_roster(matching, matched.get("student"), others)
        matching.refuse_missing(matched)
        further = matching.further()
        used = [*matched.values(), *(column for rest in further.values() for column in rest)]
        others = [column for column in others if column.header not in {col.header for col in used}]
        raw = matching.raw
        if is_responses:
            self.senders[name] = raw, matched["student"]
        if "timestamp" in matched:
            who, when = matched["student"], matched["timestamp"]
            course = matched.get("course") or matched.get("number") or matched["section_id"]
            sent = Submissions(name, raw, who, when, matching.options, self.problems)
            keep = sent.many_rows_each(course, matched.get("rank"))
            raw, others = raw.take(keep), [column.take(keep) for column in others]
            matched = {our_name: column.take(keep) for our_name, column in matched.items()}
        ignored = matching.ignored if name in ("students", "courses") else []
        table = self._typed(matching, raw, matched, others)
        return replace(table, ignored=ignored, further=further)

    def _load(self, name: str, load: Loader) -> Matching:
        """The table's cells, below the row that is most like its header."""
        options = self.options
        meanings = [*options.for_headers(name, ()).headers(name).values()]
        meanings += [[header] for header in options.spoken_for(name)]
        meanings += [[header] for header in options.for_headers(name, ()).spoken_for(name)]

        def score(row: Sequence[Any]) -> int:
            present = set(map(folded, row))
            return sum(not present.isdisjoint(headers) for headers in meanings)

        grid = load(options, score)
        self._place = grid.place
        raw = raw_table(grid, score, MOST_ROWS.get(name, MOST_OTHER_ROWS), self.problems)
        return Matching(name, raw, options)

    def _typed(
        self,
        matching: Matching,
        raw: RawTable,
        matched: dict[str, RawColumn],
        unread: list[RawColumn],
    ) -> Table:
        return typed_table(matching.name, raw, matched, unread, matching.options, self.problems)

    def _by_roster(
        self, matching: Matching, headed: RawColumn | None, others: list[RawColumn]
    ) -> dict[str, RawColumn]:
        """The column of students in a table with a row for each course, if the roster shows it."""
        if headed is not None:
            sender = self._senders.in_column(headed, is_named=True)
        else:
            found = list(filter(None, map(self._senders.in_column, others)))
            is_clear = len(found) == 1 and "student" not in matching.options.mapped(matching.name)
            sender = found[0] if is_clear else None
        return {} if sender is None else {"student": self._noted(matching, sender)}

    def _noted(self, matching: Matching, sender: Sender) -> RawColumn:
        """The senders by their identifiers. If another key gave those, the rules say so."""
        if sender.key is not None:
            self.problems.notes.append(
                f'In {matching.raw.place}, "{sender.column.header}" is matched to the students by '
                f'their "{sender.key}".'
            )
            self.tables["students"].claim("key", sender.key)
        return sender.students

    def _read_form(self, matching: Matching) -> Table | None:
        """Read the table as a form, or return None if it is not one.

        A form has one row for each student or, in `priorities`, one for each course.
        """
        name, raw, options = matching.name, matching.raw, matching.options
        matched = matching.ours()
        has_course = bool({"course", "number", "section_id"} & matched.keys())
        is_by_course = name == "priorities" and has_course and "student" not in matched
        has_value = bool({FORMS[name], "rank"} & matched.keys())
        if has_course and has_value and not is_by_course and not options.named(name, CHOICES):
            return None
        if self.codes is None or "students" not in self.tables:
            if has_course:
                return None
            raise _AwaitsRoster
        keys = ("course", "subject", "number", "section") if is_by_course else ("student",)
        kept = {key: matched[key] for key in (*keys, "timestamp") if key in matched}
        others = [column for column in raw.columns if column not in kept.values()]
        form = self._form(matching, others, is_by_course)
        if not form:
            if not has_course:
                form.ask_for_choices(kept.get("student"))
            return None
        others = [column for column in others if not form.has(column)]
        if is_by_course:
            kept = {key: matching.meant(key, column) for key, column in kept.items()}
            key_columns = [kept[key].each(cell_text.text) for key in keys if key in kept]
            names = [" ".join(filter(None, words)) for words in zip(*key_columns, strict=True)]
            who = RawColumn.of("", names)
        else:
            sender = self._sender(matching, matched.get("student"), others)
            others = [
                column
                for column in raw.columns
                if column not in (sender.column, kept.get("timestamp")) and not form.has(column)
            ]
            kept["student"] = who = matching.meant("student", self._noted(matching, sender))
        self.senders[name] = raw, who
        sent = Submissions(name, raw, who, kept.get("timestamp"), options, self.problems)
        rows = np.flatnonzero(sent.one_row_each(form.columns))
        strays = form.strays(others)
        for message in strays.values():
            self.problems.add(raw.place, None, message)
        for row, message in form.in_two_branches(rows):
            self.problems.add(raw.place, int(raw.row[row]), message)
        position, answers = form.rows(rows)
        if is_by_course:
            answers["student"] = answers.pop("course")
        matched = {key: column.take(position) for key, column in kept.items()} | answers
        # The unread columns keep all of their rows: nothing needs more of them than their values.
        table = self._typed(matching, replace(raw, row=raw.row[position]), matched, others)
        return replace(table, further={CHOICES: form.columns}, warned_of=set(strays))

    def _form(self, matching: Matching, columns: list[RawColumn], is_by_course: bool) -> Form:
        assert self.codes is not None
        name, options = matching.name, matching.options
        # Priorities may rank the students in each column, and an ignored column had a place too.
        last_place = len(matching.all_columns)
        if name == "priorities":
            last_place = max(last_place, len(self._senders.names))
        present = {folded(column.header) for column in columns}
        for header in options.named(name, CHOICES):
            if folded(header) not in present:
                raise InputError(matching.lacks(CHOICES, header))
        recognise = self._student if is_by_course else self.codes.offering
        labels = Meanings(options.meanings(name, "student" if is_by_course else "course"))
        return Form(name, columns, recognise, labels, options, last_place)

    @cached_property
    def _senders(self) -> Senders:
        return Senders(self.tables["students"])

    def _student(self, label: str | None) -> Offering | None:
        """Recognise a student's name, in the shape in which `Form` expects a course."""
        students = self._senders.names
        number = students.number(label)
        return None if number == UNKNOWN else (students.names[number], None)

    def _sender(
        self, matching: Matching, headed: RawColumn | None, others: list[RawColumn]
    ) -> Sender:
        """The column that says whose form each row is."""
        is_mapped = "student" in matching.options.mapped(matching.name)
        if headed is None and is_mapped:
            raise InputError(
                matching.lacks("student", matching.options.named(matching.name, "student")[0])
            )
        # Forms number their responses in a column headed ID.
        asks_again = any("student" in folded(column.header) for column in others)
        has_counter = asks_again or matching.raw.headed("completiontime")
        counter = matching.raw.headed("id") if has_counter else None
        if headed is not None and (headed is not counter or is_mapped):
            return self._senders.in_column(headed, is_named=True) or Sender(headed, headed, None)
        return self._senders.among(matching.name, [col for col in others if col is not counter])


class _AwaitsRoster(Exception):
    """A form cannot be recognised until the students and the courses have been read."""
