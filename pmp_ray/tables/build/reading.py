"""What was understood of the input: which column served as what, and the rules that follow."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmp_ray.tables.build.attributes import Attributes, TableAttributes
from pmp_ray.tables.build.read_tables import TableReader
from pmp_ray.tables.files.grid import is_filled
from pmp_ray.tables.values.table import Table


@dataclass(frozen=True)
class TableReading:
    table: str
    place: str
    rows: int
    columns: dict[str, str]  # our name: the file's header
    ignored: list[str]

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
    # For a term: what a student lacks for a section that she may not take, in words to her.
    why_not: Callable[[int, int], str] | None = field(default=None, repr=False)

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
            _table_reading(table, reader.ignored_by_name[name])
            for name, table in reader.tables.items()
        ]
        rosters = {name: reader.tables[name] for name in ("students", "courses")}
        attributes = TableAttributes(rosters, {"students": student_rows, "courses": course_rows})
        return cls(tables, rules, reader.problems.warnings, attributes)

    def to_json(self) -> dict[str, Any]:
        tables = [asdict(table) for table in self.tables]
        return {"tables": tables, "rules": self.rules, "warnings": self.warnings}

    def lines(self) -> Iterator[str]:
        """The reading as lines for the terminal, without the warnings, which were given already."""
        yield "Read:"
        for table in self.tables:
            rows = "row" if table.rows == 1 else "rows"
            yield f"  {table.place}, {table.rows:,} {rows}: {table.served}"
            if table.ignored:
                yield "    Ignored: " + ", ".join(f'"{header}"' for header in table.ignored)
        yield from rule_lines(self.rules)


def rule_lines(rules: list[str]) -> list[str]:
    return ["Rules in force:", *(f"  {rule}" for rule in rules)]


def _table_reading(table: Table, ignored_by_name: list[str]) -> TableReading:
    is_blank = {
        name: not any(map(is_filled, column.distinct)) for name, column in table.raw.items()
    }
    used = {name: column.header for name, column in table.raw.items() if not is_blank[name]}
    blank = [column.header for name, column in table.raw.items() if is_blank[name]]
    ignored = [*(column.header for column in table.unread), *blank, *ignored_by_name]
    return TableReading(table.name, table.place, len(set(table.row.tolist())), used, ignored)
