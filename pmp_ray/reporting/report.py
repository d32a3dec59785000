"""A sweep's report, made from its Arrow files alone: tables, figures and one page."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import pandas as pd

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.conventions import INFERRED
from pmp_ray.engine.rsd_order import BY_YEAR
from pmp_ray.errors import InputError
from pmp_ray.mechanisms.turns import order_in_words
from pmp_ray.progress import Progress, silent
from pmp_ray.reporting import table_formats
from pmp_ray.reporting.cautions import cautions_of
from pmp_ray.reporting.custom_measures import custom_line_tables
from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.lead import lead_of
from pmp_ray.reporting.lines import Line, line_tables, lines_of
from pmp_ray.reporting.mistakes import mistake_sentences, mistake_tables
from pmp_ray.reporting.names import in_full
from pmp_ray.reporting.pages import Picture, render
from pmp_ray.reporting.tables import cell_tables
from pmp_ray.storage.folder import MANIFEST, Folder
from pmp_ray.storage.manifest import earlier_manifest, refuse_other_settings
from pmp_ray.studies.claims import Claim, claims
from pmp_ray.studies.comparison import (
    Comparison,
    comparison_frame,
    comparisons,
    is_comparable,
    scores,
)
from pmp_ray.sweeps.plan import jobs_of
from pmp_ray.sweeps.summary import Summary
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.workers.pool import InProcessPool, WorkerPool, require

FORMAT_VERSION = 1
PAGE = "index.html"
ACROSS = "across"  # the folder for results that span cells


def make_report(
    summary: Summary, progress: Progress = silent, pool: WorkerPool | None = None
) -> dict[str, str | bytes]:
    """The report's files, by their paths within it. Any `pool` must hold the summary."""
    sweep = summary.results.sweep
    if not summary.cells:
        raise InputError(f"{sweep.folder} holds no results yet. Let its sweep finish a seed first.")
    lines = lines_of(summary)
    # The workers would otherwise stand idle while the tables are made.
    with ThreadPoolExecutor(1) as thread:
        tabulating = thread.submit(_tables, summary, lines)
        figures = _all_figures(summary, progress, pool or InProcessPool(summary))
    tables = tabulating.result()
    common_context = _common_context(summary)
    contexts = {
        cell.key: f"{summary.names.label(cell)}. {common_context}" for cell in summary.cells
    }
    how = {"benchmark": summary.benchmark, "conventions": sweep.conventions}
    files = dict(_exhibits(tables, figures, contexts | {ACROSS: common_context}, how))
    compared: list[Comparison] = []
    judged: list[Claim] = []
    if is_comparable(summary):
        compared = comparisons(summary)
        judged = claims(summary)
    if compared:
        files["comparison.csv"] = to_csv(comparison_frame(compared).assign(**how))
    scored = scores(compared)
    if scored:
        files["scores.csv"] = to_csv(pd.DataFrame(scored).assign(**how))
    if judged:
        files["claims.csv"] = to_csv(_claims_frame(judged).assign(**how))
    planned = jobs_of(sweep.studies)
    finished = sum(
        all(job.seed in summary.by_seed(job.cell, name, "solve_seconds") for name in job.mechanisms)
        for job in planned
    )
    files[PAGE] = render(
        "report.html",
        summary=summary,
        manifest=sweep.manifest,
        leads={cell.key: lead_of(summary, cell) for cell in summary.cells},
        cautions={cell.key: cautions_of(summary, cell) for cell in summary.cells},
        mistakes=list(mistake_sentences(summary, lines)),
        is_stated=sweep.is_stated,
        has_reserves=not summary.results.reserves.empty,
        topics={table.topic for section_tables in tables.values() for table in section_tables},
        tables=tables,
        figures=figures,
        comparisons=compared,
        scores=scored,
        inferred=INFERRED if summary.is_inferred else None,
        claims=judged,
        planned=len(planned),
        finished=finished,
        formats=table_formats,
    )
    return files


def _common_context(summary: Summary) -> str:
    """What every caption says, so that a table or figure can be read apart from the report."""
    sentences = []
    if summary.results.sweep.university["synthetic"]:
        sentences.append("Synthetic data.")
    sentences.append(f"Benchmark: {in_full(summary.benchmark)}.")
    if summary.rsd_order != BY_YEAR:
        sentences.append(f"RSD and the draft go by {order_in_words(summary.rsd_order)}.")
    if summary.is_inferred:
        sentences.append("Inferred conventions, not the paper's text.")
    return " ".join(sentences)


def _tables(summary: Summary, lines: list[Line]) -> dict[str, list[EstimateTable]]:
    """Each cell's tables under its key, and under `ACROSS` those that span cells."""
    across = [table for line in lines for table in line_tables(summary, line)]
    across += [table for line in lines for table in custom_line_tables(summary, line)]
    across += [table for table in mistake_tables(summary, lines) if table.rows]
    return {cell.key: cell_tables(summary, cell) for cell in summary.cells} | {ACROSS: across}


class _Sheet(NamedTuple):
    """The figures that one worker draws at a time."""

    cell: Cell | None  # None for those that span cells
    of_alternatives: bool = False


def _all_figures(
    summary: Summary, progress: Progress, pool: WorkerPool
) -> dict[str, list[Picture]]:
    """Draw every figure on the pool. They are returned under the same keys as the tables."""
    # Those that span cells can take the longest, so they are begun first.
    sheets = [_Sheet(None), *map(_Sheet, summary.cells)]
    if Cell() in summary.cells:
        sheets.append(_Sheet(Cell(), of_alternatives=True))
    drawn = {}
    progress("Report", 0, len(sheets))
    for sheet, pictures in pool.map(_figures, sheets):
        drawn[sheet] = require(pictures, "Drawing the report")
        progress("Report", len(drawn), len(sheets))
    figures: dict[str, list[Picture]] = {cell.key: [] for cell in summary.cells} | {ACROSS: []}
    for sheet in sheets:
        figures[sheet.cell.key if sheet.cell else ACROSS] += drawn[sheet]
    return figures


def _figures(summary: Summary, sheet: _Sheet) -> list[Picture]:
    """Draw one sheet's figures."""
    # Only a process that draws waits for matplotlib.
    from pmp_ray.reporting.drawing import house_style
    from pmp_ray.reporting.figures import cell_figures
    from pmp_ray.reporting.line_figures import line_figures
    from pmp_ray.reporting.study_figures import incentive_figures, mistake_figures

    stamp = "Inferred conventions" if summary.is_inferred else ""
    with house_style(stamp):
        if sheet.cell is None:
            lines = lines_of(summary)
            return [*line_figures(summary, lines), *mistake_figures(summary, lines)]
        pictures = list(cell_figures(summary, sheet.cell, sheet.of_alternatives))
        if not sheet.of_alternatives:
            pictures += incentive_figures(summary, sheet.cell)
        return pictures


def write_report(files: dict[str, str | bytes], sweep_id: str, folder: Folder) -> None:
    """Write the files. They replace this sweep's earlier report, but never another's."""
    with folder.claimed():
        if earlier := earlier_manifest(folder, "report", FORMAT_VERSION):
            refuse_other_settings(folder, earlier, {"sweep": sweep_id})
        manifest = {"kind": "report", "format_version": FORMAT_VERSION, "sweep": sweep_id}
        folder.write_json(MANIFEST, manifest)
        for name, content in files.items():
            folder.write(name, content)


def _exhibits(
    tables: dict[str, list[EstimateTable]],
    figures: dict[str, list[Picture]],
    contexts: dict[str, str],
    how: dict[str, str],
) -> Iterator[tuple[str, str | bytes]]:
    """The path and content of each table's and figure's files, and then of `report.tex`."""
    inputs, captions = [], {}
    for key, context in contexts.items():
        for table in tables[key]:
            path = f"tables/{key}/{table.name}"
            inputs.append(f"{path}.tex")
            yield f"{path}.csv", table_formats.as_csv(table, **how)
            yield f"{path}.tex", table_formats.as_latex(table, context)
        for figure in figures[key]:
            path = f"figures/{key}/{figure.name}"
            captions[f"{path}.pdf"] = f"{figure.caption} {context}"
            yield f"{path}.png", figure.png
            yield f"{path}.pdf", figure.pdf
    yield "report.tex", table_formats.latex_document(inputs, captions)


def _claims_frame(judged: list[Claim]) -> pd.DataFrame:
    """A row for each part of each claim."""
    return pd.DataFrame(
        {
            "source": claim.source,
            "claim": claim.text,
            "verdict": claim.verdict,
            "part": part.label,
            "quantity": claim.quantity,
            "claimed": {1: "above zero", -1: "below zero", 0: "zero"}[part.direction],
            **part.estimate._asdict(),
            "part_verdict": part.verdict,
        }
        for claim in judged
        for part in claim.parts
    )
