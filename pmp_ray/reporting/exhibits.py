"""A report's *exhibits*, which are its tables and figures: making them, and their files."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from pmp_ray.engine.cell import Cell
from pmp_ray.progress import Progress
from pmp_ray.reporting import table_formats
from pmp_ray.reporting.before_the_lottery import expected_tables
from pmp_ray.reporting.context import context_of, how_columns, stamp_text
from pmp_ray.reporting.custom_measures import custom_line_tables
from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.lines import line_tables, lines_of
from pmp_ray.reporting.mistakes import mistake_tables
from pmp_ray.reporting.outline import Section
from pmp_ray.reporting.pages import Picture
from pmp_ray.reporting.paper_tables import with_papers_tables
from pmp_ray.reporting.strategy import strategy_tables
from pmp_ray.reporting.tables import cell_tables
from pmp_ray.reporting.universities import university_tables
from pmp_ray.studies.comparison import is_comparable
from pmp_ray.sweeps.summary import Summary
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.workers.pool import WorkerPool, require

ACROSS = "across"  # the folder for results that span cells


class Exhibit(NamedTuple):
    """A table or a figure, and its cell. The cell is None if it spans several."""

    cell: Cell | None
    shown: EstimateTable | Picture

    @property
    def key(self) -> str:
        return ACROSS if self.cell is None else self.cell.key

    @property
    def is_figure(self) -> bool:
        return isinstance(self.shown, Picture)

    @property
    def path(self) -> str:
        """Where its files are within the report, without their endings."""
        return f"{'figures' if self.is_figure else 'tables'}/{self.key}/{self.shown.name}"

    @property
    def formats(self) -> dict[str, str]:
        """The endings of its files, by what people call them."""
        formats = {"CSV": "csv", "LaTeX": "tex"}
        if self.is_figure or self.shown.number:
            formats["PDF"] = "pdf"
        if self.is_figure:
            formats["PNG"] = "png"
        return formats


@dataclass(frozen=True)
class Exhibits:
    """All of a report's exhibits: the figures, and then the tables."""

    every: list[Exhibit]

    def in_section(self, section: Section) -> list[Exhibit]:
        """Those that the paper prints in this section, in its order."""
        return [
            exhibit
            for number in section.exhibits
            for exhibit in self.every
            if exhibit.shown.number == number
        ]

    def further(self, cell: Cell | None, topic: str) -> list[Exhibit]:
        """Those of this cell and topic to which the paper gives no number."""
        return [exhibit for exhibit in self.unnumbered(topic) if exhibit.cell == cell]

    def unnumbered(self, topic: str | None = None) -> list[Exhibit]:
        """Those to which the paper gives no number, of one topic or of all."""
        further = [exhibit for exhibit in self.every if not exhibit.shown.number]
        return [exhibit for exhibit in further if topic in (None, exhibit.shown.topic)]

    def first_figure(self, cell: Cell) -> Exhibit:
        return next(exhibit for exhibit in self.every if exhibit.cell == cell)


def make_exhibits(summary: Summary, progress: Progress, pool: WorkerPool) -> Exhibits:
    """Make every table here, and every figure on the pool, which must hold the summary."""
    # The workers would otherwise stand idle while the tables are made.
    with ThreadPoolExecutor(1) as thread:
        tabulating = thread.submit(lambda: list(_tables(summary)))
        figures = _all_figures(summary, progress, pool)
    return Exhibits([*figures, *tabulating.result()])


def exhibit_files(
    summary: Summary, exhibits: Exhibits, coverage: str
) -> Iterator[tuple[str, str | bytes]]:
    """The path and content of each exhibit's files, but for `table_pdfs`.

    `coverage` is a sentence for the captions.
    """
    frames = {
        (exhibit.cell, exhibit.shown.name): table_formats.as_frame(exhibit.shown).assign(
            **how_columns(summary, exhibit.shown.is_spread, exhibit.cell)
        )
        for exhibit in exhibits.every
        if isinstance(exhibit.shown, EstimateTable)
    }
    for exhibit in exhibits.every:
        cell, shown = exhibit
        path, context = exhibit.path, f"{context_of(summary, cell)} {coverage}".strip()
        if isinstance(shown, Picture):
            numbers = [
                frames[cell, name].assign(table=name)
                for name in shown.tables
                if (cell, name) in frames
            ]
            yield f"{path}.csv", to_csv(pd.concat(numbers) if numbers else pd.DataFrame())
            yield f"{path}.tex", table_formats.figure_as_latex(shown, context, path)
            yield f"{path}.png", shown.png
            yield f"{path}.pdf", shown.pdf
        else:
            yield f"{path}.csv", to_csv(frames[cell, shown.name])
            yield f"{path}.tex", table_formats.as_latex(shown, context, path)


def table_pdfs(
    summary: Summary, exhibits: Exhibits, coverage: str, pool: WorkerPool
) -> dict[str, bytes]:
    """The PDF of each of the paper's tables, by its path. They are drawn on the pool."""
    to_print = [
        _PrintedTable(
            f"{exhibit.path}.pdf",
            exhibit.shown,
            f"{context_of(summary, exhibit.cell)} {coverage}".strip(),
        )
        for exhibit in exhibits.every
        if isinstance(exhibit.shown, EstimateTable) and exhibit.shown.number
    ]
    printed = pool.map(_table_pdf, to_print)
    return {table.path: require(pdf, "Drawing the report") for table, pdf in printed}


class _PrintedTable(NamedTuple):
    """A table that is to have a PDF."""

    path: str
    table: EstimateTable
    context: str


def _table_pdf(_: Summary, printed: _PrintedTable) -> bytes:
    """Draw one table, on a worker that has already loaded matplotlib for the figures."""
    from pmp_ray.reporting.drawing import house_style
    from pmp_ray.reporting.table_pictures import as_pdf

    with house_style():
        return as_pdf(printed.table, printed.context)


def _tables(summary: Summary) -> Iterator[Exhibit]:
    """Each cell's tables, and then those that span cells."""
    is_spread = bool(summary.universities)
    for cell in summary.cells:
        tables = cell_tables(summary, cell)
        if is_comparable(summary):
            tables = list(with_papers_tables(cell, tables))
        for table in tables:
            yield Exhibit(cell, replace(table, is_spread=is_spread))
        for table in *university_tables(summary, cell), *expected_tables(summary, cell):
            yield Exhibit(cell, table)
    lines = lines_of(summary)
    across = [table for line in lines for table in line_tables(summary, line)]
    across += [table for line in lines for table in custom_line_tables(summary, line)]
    across += [table for table in mistake_tables(summary, lines) if table.rows]
    across += strategy_tables(summary, lines)
    for table in across:
        yield Exhibit(None, replace(table, is_spread=is_spread))


class _Sheet(NamedTuple):
    """The figures that one worker draws at a time."""

    cell: Cell | None  # None for those that span cells
    of_alternatives: bool = False


def _all_figures(summary: Summary, progress: Progress, pool: WorkerPool) -> list[Exhibit]:
    """Draw every figure on the pool."""
    # Those that span cells can take the longest, so they are begun first.
    sheets = [_Sheet(None), *map(_Sheet, summary.cells)]
    if Cell() in summary.cells:
        sheets.append(_Sheet(Cell(), of_alternatives=True))
    drawn = {}
    progress("Report", 0, len(sheets))
    for sheet, pictures in pool.map(_figures, sheets):
        drawn[sheet] = require(pictures, "Drawing the report")
        progress("Report", len(drawn), len(sheets))
    return [Exhibit(sheet.cell, picture) for sheet in sheets for picture in drawn[sheet]]


def _figures(summary: Summary, sheet: _Sheet) -> list[Picture]:
    """Draw one sheet's figures."""
    # Only a process that draws waits for matplotlib.
    from pmp_ray.reporting.drawing import Stamp, house_style
    from pmp_ray.reporting.figures import cell_figures
    from pmp_ray.reporting.line_figures import line_figures
    from pmp_ray.reporting.study_figures import incentive_figures, mistake_figures, strategy_figures

    with house_style(Stamp(stamp_text(summary, sheet.cell), is_spread=bool(summary.universities))):
        if sheet.cell is None:
            lines = lines_of(summary)
            return [
                *line_figures(summary, lines),
                *mistake_figures(summary, lines),
                *strategy_figures(summary, lines),
            ]
        pictures = list(cell_figures(summary, sheet.cell, sheet.of_alternatives))
        if not sheet.of_alternatives:
            pictures += incentive_figures(summary, sheet.cell)
        return pictures
