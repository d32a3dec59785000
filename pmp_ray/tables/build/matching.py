"""Which of a file's columns is which of ours, by its header and the user's settings."""

from dataclasses import replace

import numpy as np

from pmp_ray.errors import InputError, did_you_mean
from pmp_ray.tables.advice import setting
from pmp_ray.tables.files.raw import RawColumn, RawTable, TwoColumns
from pmp_ray.tables.schema import CHOICES, FORMS, IGNORE, TABLES, ReadOptions, folded
from pmp_ray.tables.values.meanings import Meanings

HEADERS_LISTED = 30


class Matching:
    """One table's columns, sorted into those that are ours, those that are ignored, and others.

    `raw` is the table without the ignored ones, and `options` has its lists of headers split.
    """

    def __init__(self, name: str, raw: RawTable, options: ReadOptions) -> None:
        self.name = name
        self.options = options = options.for_headers(name, [col.header for col in raw.columns])
        named = options.spoken_for(name) | set(map(folded, options.named(name, IGNORE)))
        raw = raw.numbered(named)
        self.all_columns = raw.columns
        self.ignored = [column for column in raw.columns if options.is_ignored(name, column.header)]
        kept = [self._under_its_header(col) for col in raw.columns if col not in self.ignored]
        self.raw = replace(raw, columns=kept)

    def _under_its_header(self, column: RawColumn) -> RawColumn:
        """The column with any `values` that were given for its header, and not for our name."""
        if folded(column.header) in map(folded, TABLES[self.name]):
            return column
        meanings = self.options.meanings(self.name, column.header)
        return Meanings(meanings, self._our_name(column)).applied_to(column)

    def _our_name(self, column: RawColumn) -> str:
        headers = self.options.headers(self.name)
        return next((name for name in headers if folded(column.header) in headers[name]), "")

    def check_values(self) -> None:
        """Refuse `values` for a column that is neither ours nor the file's."""
        known = [*TABLES[self.name], *(column.header for column in self.all_columns)]
        for column in self.options.values.get(self.name, {}):
            if folded(column) not in map(folded, known):
                raise InputError(
                    f'values.{self.name} names the column "{column}", which it does not have.'
                    f"{did_you_mean(column, known) or ' Correct that.'}"
                )

    def ours(self) -> dict[str, RawColumn]:
        """The file's column for each of ours that it has. Of several, it is the first."""
        found = {}
        for our_name, headers in self.options.headers(self.name).items():
            if column := self._headed(our_name, *headers):
                found[our_name] = column
        self._settle_section_id(found)
        return found

    def _headed(self, our_name: str, *headers: str) -> RawColumn | None:
        try:
            return self.raw.headed(*headers)
        except TwoColumns as error:
            second = f"{error} 2"
            both = f" or {setting(self.name, our_name, str(error), second)} for both"
            raise InputError(
                f'it has two columns headed "{error}". To read the first, add '
                f"{self.options.ignoring(self.name, second)} or else "
                f"{setting(self.name, our_name, second)} for the second"
                f"{both if TABLES[self.name][our_name].kind == 'lines' else ''}."
            ) from None

    def _settle_section_id(self, found: dict[str, RawColumn]) -> None:
        """A column headed "Section ID" may hold the sections' names, with their keys elsewhere."""
        if "section_id" not in found or "section_id" in self.options.mapped(self.name):
            return
        if found["section_id"] is not found.get("section"):
            return
        aliases = self.options.headers(self.name)
        if self.options.IS_STORED:
            del found["section"]
        elif column := self._headed("section_id", *aliases["section_id"][1:]):
            found["section_id"] = column
        elif "course" not in found and "number" not in found:
            del found["section"]

    def further(self) -> dict[str, list[RawColumn]]:
        """For each of our columns to which the user gave several headers, all but the first."""
        return {
            key: [self.meant(key, column) for column in self.listed(key)[1:]]
            for key in self.options.mapped(self.name)
            if len(self.options.named(self.name, key)) > 1
        }

    def listed(self, key: str) -> list[RawColumn]:
        """The columns whose headers the user has listed under this key."""
        columns = []
        for header in self.options.named(self.name, key):
            if (column := self._headed(key, folded(header))) is None:
                raise InputError(self.lacks(key, header))
            columns.append(column)
        return columns

    def meant(self, our_name: str, column: RawColumn) -> RawColumn:
        """The column with the `values` that were given for our name."""
        return Meanings(self.options.meanings(self.name, our_name), our_name).applied_to(column)

    def with_meanings(self, matched: dict[str, RawColumn]) -> dict[str, RawColumn]:
        """The columns with their `values`. One that the file lacks is blank in every row."""
        columns = dict(matched)
        for name in TABLES[self.name].keys() - matched.keys():
            if Meanings(self.options.meanings(self.name, name)).fills_blanks:
                columns[name] = RawColumn("(blank)", np.zeros(len(self.raw.row), np.intp), [None])
        return {name: self.meant(name, column) for name, column in columns.items()}

    def lacks(self, key: str, header: str) -> str:
        """The message for a header that the user named, and that the file does not have."""
        headers = [column.header for column in self.all_columns]
        remedy = did_you_mean(header, headers) or f" Its headers are {self.shown_headers}."
        return f'it has no column "{header}", which is named for {key}.{remedy}'

    @property
    def shown_headers(self) -> str:
        shown = [f'"{column.header[:40]}"' for column in self.all_columns[:HEADERS_LISTED]]
        return ", ".join(shown) or "missing"

    def refuse_missing(self, matched: dict[str, RawColumn]) -> None:
        """Refuse a table that lacks a required or mapped column, or has a grid's setting."""
        name, mapped = self.name, self.options.mapped(self.name)
        present = set(matched)
        names_courses = "number" in matched or ("section_id" in matched and name != "courses")
        if names_courses and "course" not in mapped:
            present.add("course")
        missing = [
            our_name
            for our_name, column in TABLES[name].items()
            if our_name not in present and (column.required or our_name in mapped)
        ]
        if missing:
            remedy = " ".join(setting(name, our_name, "HEADER") for our_name in missing)
            form = (
                ' A form needs headers such as "1st choice", or ones that name courses, or '
                f"{setting(name, CHOICES, 'FIRST', 'SECOND')}"
            )
            raise InputError(
                f"it has no column for {' or '.join(missing)}; its headers are "
                f"{self.shown_headers}. Rename one, or add {remedy} (in Python, see "
                f"`columns`).{form if name in FORMS and 'course' in missing else ''}"
            )
        if self.options.answer(name, "best") is not None:
            raise InputError(
                f"columns.{name}.best is for a grid, and this table has a row for each course. "
                "Leave it out: the column of ranks has 1 as best."
            )
