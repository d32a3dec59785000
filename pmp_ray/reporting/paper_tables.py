"""Which of a cell's tables are the paper's, and under what numbers."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from pmp_ray.engine.cell import Cell
from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.outline import ALTERNATIVES, DEPARTMENT, MAIN, MAIN_TEXT
from pmp_ray.studies.comparison import BENCHMARK

_WHOLE = {
    (MAIN, "cutoffs_pmp"): "Table D.1",
    (MAIN, "paid_for_pmp"): "Table D.1",
    (DEPARTMENT, "envy"): "Table D.5",
    (DEPARTMENT, "priority_violation"): "Table D.6",
}
# The paper shows only some of these tables' rows: its number, a suffix for the files, and the rows.
_IN_PART: dict[tuple[Cell, str], list[tuple[str, str, tuple[str, ...]]]] = {
    (MAIN, "envy"): [
        ("Table 5", "main", (*MAIN_TEXT, BENCHMARK)),
        ("Table D.3", "alternatives", ALTERNATIVES),
    ],
    (MAIN, "priority_violation"): [("Table D.4", "alternatives", ALTERNATIVES)],
    (MAIN, "over_enrolment"): [("Table D.2", "pmp", ("pmp", "pmp_paper"))],
}


def with_papers_tables(cell: Cell, tables: list[EstimateTable]) -> Iterator[EstimateTable]:
    """The cell's tables with the paper's numbers, and the extracts from them that it prints."""
    for table in tables:
        yield replace(table, number=_WHOLE.get((cell, table.name), ""))
        for number, suffix, mechanisms in _IN_PART.get((cell, table.name), []):
            extract = _extract(table, mechanisms)
            if extract.rows:
                yield replace(extract, name=f"{table.name}_{suffix}", number=number)


def _extract(table: EstimateTable, mechanisms: Collection[str]) -> EstimateTable:
    return replace(table, rows=[row for row in table.rows if row.mechanism in mechanisms])
