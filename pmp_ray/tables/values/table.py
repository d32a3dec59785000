"""One table with typed columns, under our own names for them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, floats
from pmp_ray.tables.advice import value_setting
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn, RawTable
from pmp_ray.tables.problems import Problems
from pmp_ray.tables.schema import FORMS, TABLES, ReadOptions
from pmp_ray.tables.values import cells, moments, weeks

_NUMERIC = {
    "number": cells.number,
    "amount": cells.amount,
    "whole": cells.whole,
    "place": cells.place,
    "seats": cells.seats,
    "credits": cells.credits,
}
_PLAIN: dict[str, Callable[[Any], Any]] = {
    "name": cell_text.text,
    "text": cell_text.text,
    "lines": cells.lines,
    "flag": cells.flag,
    "year": cells.year,
    "years": cells.years,
    "key": cells.key,
    "status": cells.status,
    "weeks": weeks.weeks,
}
MOST_MEANINGS_ASKED = 12
_IS_NUMBER = re.compile(r"[\d.,]+")


@dataclass(frozen=True, eq=False)
class Table:
    """A table's parsed columns, with the means to report a problem at one of its rows.

    A blank or unreadable cell is None. A column that is wholly blank is absent.

    Dates and moments stay in `raw` until something needs them, since most never matter.
    """

    name: str
    place: str
    row: NDArray[np.int64]  # as the user's own program numbers it
    raw: dict[str, RawColumn]  # the file's column behind each of ours
    unread: list[RawColumn]
    options: ReadOptions
    problems: Problems
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    blank: dict[str, Bools] = field(default_factory=dict)
    ignored: list[RawColumn] = field(default_factory=list)  # by name, in `students` and `courses`
    unneeded: list[RawColumn] = field(default_factory=list)  # understood, and of no consequence
    # The file's other columns for one of ours: a second slot, or each of a form's answers.
    further: dict[str, list[RawColumn]] = field(default_factory=dict)
    warned_of: set[str] = field(default_factory=set)  # unread headers that have had their warning
    delimiter: str | None = None  # of its file

    def __len__(self) -> int:
        return len(self.row)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name] if name in self else np.full(len(self), None)

    def is_numeric(self, name: str) -> bool:
        return TABLES[self.name][name].kind in _NUMERIC

    def take(self, keep: Bools) -> "Table":
        """The table with only the rows to `keep`."""
        if keep.all():
            return self
        return replace(
            self,
            row=self.row[keep],
            raw={name: column.take(keep) for name, column in self.raw.items()},
            unread=[
                column.take(keep) if len(column.code) == len(keep) else column
                for column in self.unread
            ],
            columns={name: values[keep] for name, values in self.columns.items()},
            blank={name: is_blank[keep] for name, is_blank in self.blank.items()},
        )

    def put(self, name: str, values: NDArray[Any]) -> None:
        """Set a column to these parsed values."""
        self.columns[name] = values
        self.blank[name] = pd.isna(values)

    def leave_unread(self, name: str) -> None:
        """Stop using a column, and list it among those that were not read."""
        self.columns.pop(name, None)
        self.unread.append(self.raw.pop(name))

    def leave_unneeded(self, name: str) -> None:
        """Stop using a column that was understood, and that cannot change any seat."""
        self.columns.pop(name, None)
        self.unneeded.append(self.raw.pop(name))

    @property
    def spare(self) -> list[RawColumn]:
        """The file's columns that serve as none of ours, whether or not the user said so."""
        return [*self.unread, *self.ignored, *self.unneeded]

    def claim(self, purpose: str, header: str) -> None:
        """Count an unread column as read, since it has served this purpose."""
        for column in [column for column in self.unread if column.header == header]:
            self.unread.remove(column)
            self.raw[purpose if purpose not in self.raw else f"{purpose} too"] = column

    def is_mapped(self, name: str) -> bool:
        """Whether the user has named this column's header herself."""
        return name in self.options.mapped(self.name)

    def ask_meanings(self, name: str, texts: Sequence[str | None], example: str = "") -> None:
        """Offer the setting that says what each of these texts means. None is a blank cell."""
        is_number = self.is_numeric(name) or TABLES[self.name][name].kind == "year"
        meaning = example or ("NUMBER" if is_number else "VALUE")
        asked = texts[:MOST_MEANINGS_ASKED]
        settings = " ".join(value_setting(self.name, name, text, meaning) for text in asked)
        what = "a blank" if asked == [None] else "such a text"
        scale = ", with the largest number as best" if name in FORMS.values() else ""
        remedy = f"to say what {what} means{scale}, add {settings}"
        if name in ("status", "weeks") and not self.is_mapped(name):
            ignoring = self.options.ignoring(self.name, self.raw[name].header)
            remedy += f" or, if the column is about something else, {ignoring}"
        self.problems.hint(self.place, name, remedy)

    def numbers(self, name: str, blank: float = np.nan) -> Floats:
        """A column as floats, with `blank` where a cell has no value."""
        values = floats(self[name])
        return floats(np.where(np.isnan(values), blank, values))

    def moments(self, name: str, outcome: Callable[[Floats], NDArray[Any]]) -> NDArray[Any]:
        """The `outcome` of a column of dates and times, which it is given in seconds.

        It is a problem if another reading of the column, such as day before month, changes the
        outcome.
        """
        column = self.raw[name]

        def complain(position: int, fault: str) -> None:
            cell = column.distinct[column.code[position]]
            self.complain(position, about_cell(name, cell, fault), name)

        return moments.settled(column, outcome, self.options.date_order, complain)

    def complain(self, position: Any, message: str | Callable[[], str], column: str | None) -> None:
        self.problems.add(self.place, int(self.row[position]), message, column)

    def refuse(self, message: str, column: str | None = None) -> None:
        """Record a problem of the whole table, not of one row."""
        self.problems.add(self.place, None, message, column)

    def warn(self, message: str) -> None:
        self.problems.warn(f"{self.place}: {message}")

    def require(
        self, name: str, remedy: str = "fill it in", among: NDArray[Any] | None = None
    ) -> None:
        """Complain of the blank cells in a column, or only of those at some positions."""
        if name not in self and len(self):
            self.refuse(f"{name} is blank in every row; {remedy}.", name)
        blank = np.flatnonzero(self.blank.get(name, ()))
        if among is not None:
            blank = np.intersect1d(blank, among)
        for position in blank:
            self.complain(position, f"{name} is blank; {remedy}.", name)
        if len(blank) and name in ("year", "capacity"):
            self.ask_meanings(name, [None])

    def refuse_repeats(
        self,
        what: str | Callable[[int], str],
        *keys: NDArray[Any],
        among: Bools | None = None,
        remedy: str = "keep one of them",
    ) -> Bools:
        """Complain of each row whose keys an earlier row has, and return which rows those are."""
        frame = pd.DataFrame(dict(enumerate(keys)))
        frame = frame if among is None else frame[among]
        repeated = np.zeros(len(self), np.bool_)
        first: dict[Any, int] = {}
        for position, *key in frame[frame.duplicated(keep=False)].itertuples():
            earlier = first.setdefault(repr(key), position)
            if earlier != position:
                repeated[position] = True
                subject = what if isinstance(what, str) else what(position)
                self.complain(
                    position, f"{subject} repeats row {self.row[earlier]}; {remedy}.", None
                )
        return repeated


def about_cell(column: str, cell: Any, fault: object) -> str:
    """A message that quotes a cell and says what is wrong with it."""
    return f'{column} is "{str(cell).strip()[:60]}"; {fault}.'


def typed_table(
    name: str,
    source: RawTable,
    raw: dict[str, RawColumn],
    unread: list[RawColumn],
    options: ReadOptions,
    problems: Problems,
) -> Table:
    """Parse each column in `raw` as the kind that the schema gives it."""
    table = Table(
        name, source.place, source.row, raw, unread, options, problems, delimiter=source.delimiter
    )
    kinds = {column: TABLES[name][column].kind for column in raw}
    plain = {
        column: cells.plain_decimals(raw[column].distinct)
        for column in raw
        if kinds[column] == "number"
    }
    numeric_cells = [
        value
        for column in raw
        if kinds[column] in _NUMERIC
        for value in _worth_a_look(raw[column].distinct, plain.get(column))
    ]
    stated_mark = {"point": ".", "comma": ","}.get(options.decimal or "")
    mark = stated_mark or cells.decimal_mark(numeric_cells, source.delimiter)
    for column, kind in kinds.items():
        if kind in _NUMERIC:
            parse = partial(_NUMERIC[kind], mark=mark, delimiter=source.delimiter)
            _add(table, column, parse, plain.get(column) if mark != "," else None)
        elif kind in _PLAIN:
            _add(table, column, _PLAIN[kind])
    return table


def _worth_a_look(distinct: list[Any], plain: Floats | None) -> list[Any]:
    """The cells that could show a decimal mark. Of the plain decimals, one is as good as all."""
    if plain is None:
        return distinct
    others = [distinct[code] for code in np.flatnonzero(np.isnan(plain))]
    plain_cells = (distinct[code] for code in np.flatnonzero(~np.isnan(plain)))
    return others + list(islice((cell for cell in plain_cells if isinstance(cell, str)), 1))


def _add(
    table: Table, column: str, parse: Callable[[Any], Any], known: Floats | None = None
) -> None:
    """Parse one raw column into the table, and complain of each cell that cannot be read.

    `known` has the distinct values that need no parsing, and NaN for the others.
    """
    code, distinct = table.raw[column].code, table.raw[column].distinct
    parsed = np.full(len(distinct), None)
    blank = np.zeros(len(distinct), np.bool_)
    faults = {}
    known = np.full(len(distinct), np.nan) if known is None else known
    parsed[~np.isnan(known)] = known[~np.isnan(known)]
    for value_code in np.flatnonzero(np.isnan(known)).tolist():
        value = distinct[value_code]
        if value is None or (isinstance(value, str) and cell_text.text(value) is None):
            blank[value_code] = True
        elif isinstance(value, cell_text.NoValue):
            faults[value_code] = about_cell(column, value, value.complaint)
        else:
            try:
                parsed[value_code] = parse(value)
            except cells.Unreadable as error:
                faults[value_code] = about_cell(column, value, error)
    for position in np.flatnonzero(np.isin(code, list(faults))):
        table.complain(position, faults[code[position]], column)
    texts = [cell_text.text(distinct[value_code]) for value_code in faults]
    if texts and TABLES[table.name][column].kind not in ("name", "key", "text", "lines"):
        in_words = [text for text in texts if text and not _IS_NUMBER.fullmatch(text)]
        if asked := texts if column in ("weeks", "status", "year") else in_words:
            table.ask_meanings(column, asked)
    if not blank.all():
        table.columns[column], table.blank[column] = parsed[code], blank[code]
