"""A table between its file and its meaning: columns under their own headers."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Bools
from pmp_ray.errors import InputError
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.grid import HEADER_WITHIN, Grid, HeaderScore, find_header, is_filled
from pmp_ray.tables.problems import Problems
from pmp_ray.tables.schema import folded

Positions = NDArray[np.intp]
# Rows are turned into columns this many at a time. Python slows down when it holds a million rows.
ROWS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class RawColumn:
    """One column of a file, as its distinct values and a code for each row.

    Row i holds `distinct[code[i]]`, so that a value is parsed once however many rows have it.
    """

    header: str
    code: Positions
    distinct: list[Any]

    @classmethod
    def of(cls, header: str, values: Sequence[Any]) -> "RawColumn":
        """The column that has these values, one for each row."""
        try:
            code, distinct = pd.factorize(np.fromiter(values, object, len(values)))
        except TypeError:  # a DataFrame's cell may hold a list
            joined = [
                "; ".join(map(str, value)) if pd.api.types.is_list_like(value) else value
                for value in values
            ]
            return cls.of(header, joined)
        return cls(header, np.where(code < 0, len(distinct), code), [*distinct, None])

    def take(self, positions: Positions | Bools) -> "RawColumn":
        code, kept = pd.factorize(self.code[positions])
        return RawColumn(self.header, code, [self.distinct[old_code] for old_code in kept])

    def each(self, function: Callable[[Any], Any], dtype: type = object) -> NDArray[Any]:
        """The function of each row's cell."""
        results: NDArray[Any] = np.fromiter(map(function, self.distinct), dtype, len(self.distinct))
        return results[self.code]

    @cached_property
    def texts(self) -> list[str]:
        """The different things that it holds, blanks aside."""
        return list(dict.fromkeys(filter(None, map(cell_text.text, self.distinct))))

    @property
    def sample(self) -> str:
        """A few of its values, as a message shows them."""
        shown = [text if len(text) <= 40 else f"{text[:39]}…" for text in self.texts[:3]]
        quoted = ", ".join(f'"{text}"' for text in shown)
        return f"{quoted} and others" if len(self.texts) > len(shown) else quoted

    def is_data(self, cell: Any) -> bool:
        """Whether the cell is neither blank nor a repeat of the header."""
        return is_filled(cell) and cell != self.header

    def same_as(self, other: "RawColumn") -> bool:
        return bool(np.array_equal(self.each(cell_text.text), other.each(cell_text.text)))


@dataclass(frozen=True, eq=False)
class RawTable:
    place: str
    row: NDArray[np.int64]  # as the user's own program numbers it
    columns: list[RawColumn]
    delimiter: str | None

    def take(self, keep: Bools) -> "RawTable":
        if keep.all():
            return self
        return replace(
            self, row=self.row[keep], columns=[column.take(keep) for column in self.columns]
        )

    def headed(self, *headers: str) -> RawColumn | None:
        """The column under the first of these folded headers that it has."""
        for header in headers:
            if found := [column for column in self.columns if folded(column.header) == header]:
                # A header that is merged across two columns stands over both.
                if not all(found[0].same_as(other) for other in found[1:]):
                    raise TwoColumns(found[0].header)
                return found[0]
        return None

    def numbered(self, wanted: Collection[str]) -> "RawTable":
        """The table in which the second column headed Day is "Day 2", if that name is `wanted`.

        The names in `wanted` are folded.
        """
        seen = Counter[str]()
        present = {folded(column.header) for column in self.columns}
        columns = []
        for column in self.columns:
            seen[folded(column.header)] += 1
            count = seen[folded(column.header)]
            name = f"{column.header} {count}"
            is_wanted = count > 1 and folded(name) in wanted and folded(name) not in present
            columns.append(replace(column, header=name) if is_wanted else column)
        return replace(self, columns=columns)


class TwoColumns(Exception):
    """Two different columns have the header that was asked for, which is the argument."""


def raw_table(grid: Grid, score: HeaderScore, most_rows: int, problems: Problems) -> RawTable:
    """Find a grid's header, and turn the rows below it into columns."""
    rows = iter(grid.rows)
    head = list(itertools.islice(rows, HEADER_WITHIN)) or [(1, [])]
    header_row, body_start = _header_rows([row for _, row in head], score)
    header = [cell_text.text(cell) for cell in head[header_row][1]]
    names = [
        name if name and folded(name) else f"Column {number}"
        for number, name in enumerate(header, 1)
    ]
    is_long = len(head) == HEADER_WITHIN > body_start
    coded = None
    if is_long and grid.columns_from:
        coded = grid.columns_from(head[body_start][0], len(names))
    if coded:
        numbers = head[body_start][0] + np.arange(len(coded[0]))
        columns = []
        for name, encoded in zip(names, coded, strict=True):
            code = encoded.indices.to_numpy().astype(np.intp)
            columns.append(RawColumn(name, code, list(encoded.dictionary.to_numpy(False))))
    else:
        body = itertools.chain(head[body_start:], rows)
        row_numbers, values = _transposed(grid, body, len(names), problems)
        numbers = np.array(row_numbers, np.int64)
        columns = list(map(RawColumn.of, names, values))
    if len(numbers) > most_rows:
        raise InputError(f"it has more than {most_rows:,} rows, the most. Is it the right file?")
    columns = [column for column, name in zip(columns, header, strict=True) if name or column.texts]
    # Blank rows go, and so does the header where a paged export repeats it.
    keep = np.zeros(len(numbers), np.bool_)
    for column in columns:
        if not keep.all():
            keep |= column.each(column.is_data, bool)
    for warning in grid.warnings:
        problems.warn(warning)
    return RawTable(grid.place, numbers, columns, grid.delimiter).take(keep)


def _header_rows(head: Sequence[Sequence[Any]], score: HeaderScore) -> tuple[int, int]:
    """The header's row, and the first one of the body.

    Qualtrics heads a column with its code, then its question, and in a CSV file its ImportId.
    """
    first = [str(row[0]) if len(row) else "" for row in head[:3]] + [""] * 3
    if first[2].startswith('{"ImportId"'):
        return 1, 3
    if first[1].startswith('{"ImportId"'):  # a DataFrame that was read with header=1
        return 0, 2
    if first[:2] == ["StartDate", "Start Date"]:
        return 1, 2
    header_row = find_header(head, score)
    return header_row, header_row + 1


def _transposed(
    grid: Grid, rows: Iterable[tuple[int, Sequence[Any]]], width: int, problems: Problems
) -> tuple[list[int], list[list[Any]]]:
    """The rows' numbers, and each column's cells."""
    numbers: list[int] = []
    columns: list[list[Any]] = [[] for _ in range(width)]
    while chunk := list(itertools.islice(rows, ROWS_AT_ONCE)):
        full_width_rows = []
        for number, row in chunk:
            if len(row) != width:
                if grid.delimiter and any(map(is_filled, row[width:])):
                    remedy = f'quote any value that holds "{grid.delimiter}"'
                    problems.add(
                        grid.place, number, f"it has more cells than the header; {remedy}."
                    )
                    continue
                row = [*row, *[None] * width][:width]
            numbers.append(number)
            full_width_rows.append(row)
        for column, cells in zip(columns, zip(*full_width_rows, strict=True), strict=False):
            column.extend(cells)
    return numbers, columns
