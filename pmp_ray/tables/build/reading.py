"""What was understood of the input: which column served as what, and the rules that follow."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.tables.build.attributes import Attributes, TableAttributes
from pmp_ray.tables.build.read_tables import TableReader
from pmp_ray.tables.build.set_aside import set_aside_in_words
from pmp_ray.tables.build.unread import ACCOUNTED_FOR
from pmp_ray.tables.files.grid import is_filled
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.values.spelling import tidy
from pmp_ray.tables.values.table import Table


@dataclass(frozen=True)
class TableReading:
    table: str
    place: str
    rows: int
    columns: dict[str, str]  # our name: the file's header
    ignored: list[str]  # every header that served as nothing
    unread: list[str]  # those of them about which the user has yet to say something

    @property
    def dismissed(self) -> list[str]:
        """The headers that the user has ignored, or that are blank or of no consequence."""
        return [header for header in self.ignored if header not in self.unread]

    @property
    def served(self) -> str:
        """Which header served as which column, such as `"Student ID" as student, year`."""
        by_header: dict[str, list[str]] = {}
        for name, header in self.columns.items():
            by_header.setdefault(header, []).append(name)
        return ", ".join(
            names[0] if names == [header] else f'"{header}" as {" and ".join(names)}'
            for header, names in by_header.items()
        )


@dataclass(frozen=True)
class Reading:
    tables: list[TableReading]
    rules: list[str]
    warnings: list[str]
    attributes: Attributes = field(repr=False)
    # By column, what results repeat as it was read: of each section, and of each student.
    section_labels: dict[str, list[str | None]] = field(repr=False)
    student_labels: dict[str, list[str | None]] = field(repr=False)
    # For a term: what a student lacks for a section that she may not take, in words to her.
    why_not: Callable[[int, int], str] | None = field(default=None, repr=False)
    # For a term: the responses that were left out as unreadable, as in `set_aside.csv`.
    set_aside: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @classmethod
    def of(
        cls,
        reader: TableReader,
        rules: list[str],
        student_rows: NDArray[np.intp],
        course_rows: NDArray[np.intp],
    ) -> "Reading":
        """What a reader understood.

        `student_rows` and `course_rows` have the table's row for each of the market's students and
        courses.
        """
        tables = [
            _table_reading(table, [column.header for column in reader.matchings[name].ignored])
            for name, table in reader.tables.items()
        ]
        rosters = {name: reader.tables[name] for name in ("students", "courses")}
        attributes = TableAttributes(rosters, {"students": student_rows, "courses": course_rows})
        problems = reader.problems
        return cls(
            tables,
            [*rules, *problems.notes],
            problems.warnings,
            attributes,
            _labels(rosters["courses"], ("section_id", "term", "slot", "status"), course_rows),
            _labels(rosters["students"], ("email",), student_rows),
        )

    def cautions(self) -> list[str]:
        """What of the input had no say in the seats, although the user has not said so."""
        headers = [f'"{header}"' for table in self.tables for header in table.unread]
        lines = []
        if headers:
            counted = "1 column was" if len(headers) == 1 else f"{len(headers):,} columns were"
            lines.append(f"{counted} not read: {a_few(headers)}.")
        if len(self.set_aside):
            lines.append(set_aside_in_words(self.set_aside))
        return lines

    def to_json(self) -> dict[str, Any]:
        tables = [asdict(table) for table in self.tables]
        return {"tables": tables, "rules": self.rules, "warnings": self.warnings}

    def lines(self) -> Iterator[str]:
        """The reading as lines for the terminal, without the warnings, which were given already."""
        yield "Read:"
        for table in self.tables:
            rows = "row" if table.rows == 1 else "rows"
            yield f"  {table.place}, {table.rows:,} {rows}: {table.served}"
            for heading, headers in ("Ignored", table.dismissed), ("NOT READ", table.unread):
                if headers:
                    yield f"    {heading}: " + ", ".join(f'"{header}"' for header in headers)
        yield from rule_lines(self.rules)


def _labels(
    table: Table, columns: tuple[str, ...], rows: NDArray[np.intp]
) -> dict[str, list[str | None]]:
    return {name: tidy(table[name])[rows].tolist() for name in columns if name in table}


def rule_lines(rules: list[str]) -> list[str]:
    return ["Rules in force:", *(f"  {rule}" for rule in rules)]


def _table_reading(table: Table, ignored_by_name: list[str]) -> TableReading:
    is_blank = {
        name: not any(map(is_filled, column.distinct)) for name, column in table.raw.items()
    }
    used = {name: column.header for name, column in table.raw.items() if not is_blank[name]}
    for name, columns in table.further.items():
        if name in used:
            used[name] = ", ".join([used[name], *(column.header for column in columns)])
    blank = [column.header for name, column in table.raw.items() if is_blank[name]]
    spare = [column.header for column in (*table.unread, *table.unneeded)]
    unread = [column.header for column in table.unread if column.texts]
    return TableReading(
        table.name,
        table.place,
        len(set(table.row.tolist())),
        used,
        [*spare, *blank, *ignored_by_name],
        unread if table.name in ACCOUNTED_FOR else [],
    )
