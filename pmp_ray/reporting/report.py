"""A sweep's report, made from its Arrow files alone: tables, figures and one page."""

from collections.abc import Iterator

import pandas as pd

from pmp_ray.errors import InputError
from pmp_ray.reporting import table_formats
from pmp_ray.reporting.claims import Claim, claims
from pmp_ray.reporting.comparison import comparison_frame, comparisons
from pmp_ray.reporting.drawing import Picture, house_style
from pmp_ray.reporting.estimates import Table
from pmp_ray.reporting.figures import cell_figures, slice_figures
from pmp_ray.reporting.finding import finding
from pmp_ray.reporting.names import cell_label, label
from pmp_ray.reporting.pages import render
from pmp_ray.reporting.slices import slice_table, slices
from pmp_ray.reporting.summary import Summary
from pmp_ray.reporting.tables import cell_tables
from pmp_ray.runtime.folder import MANIFEST, Folder
from pmp_ray.runtime.manifest import earlier_manifest, refuse_other_settings
from pmp_ray.runtime.progress import Progress, silent
from pmp_ray.sweeps.plan import jobs_of
from pmp_ray.tables.csv_text import to_csv

FORMAT_VERSION = 1
PAGE = "index.html"
ACROSS = "across"  # the folder for results that span cells


def make_report(summary: Summary, progress: Progress = silent) -> dict[str, str | bytes]:
    """The report's files, by their paths within it."""
    source = summary.results.source
    if not summary.cells:
        raise InputError(
            f"{source.folder} holds no results yet. Let its sweep finish a seed first."
        )
    lines = slices(summary)
    tables = {cell.key: cell_tables(summary, cell) for cell in summary.cells}
    tables[ACROSS] = [slice_table(summary, line, label(line.mechanism)) for line in lines]
    figures = {}
    with house_style():
        for done, cell in enumerate(summary.cells):
            progress("Report", done, len(summary.cells) + 1)
            figures[cell.key] = list(cell_figures(summary, cell))
        figures[ACROSS] = list(slice_figures(summary, lines))
    data = "Synthetic data. " if source.university["synthetic"] else ""
    contexts = {cell.key: f"{data}{cell_label(cell)}." for cell in summary.cells} | {ACROSS: data}
    files = dict(_exhibits(tables, figures, contexts))
    compared, judged = comparisons(summary), claims(summary)
    if compared:
        files["comparison.csv"] = to_csv(comparison_frame(compared))
    if judged:
        files["claims.csv"] = to_csv(_claims_frame(judged))
    planned = jobs_of(source.studies)
    finished = sum(
        all(job.seed in summary.by_seed(job.cell, name, "solve_seconds") for name in job.mechanisms)
        for job in planned
    )
    files[PAGE] = render(
        "report.html",
        summary=summary,
        manifest=source.manifest,
        findings={cell.key: finding(summary, cell) for cell in summary.cells},
        tables=tables,
        figures=figures,
        comparisons=compared,
        claims=judged,
        planned=len(planned),
        finished=finished,
        formats=table_formats,
    )
    progress("Report", len(summary.cells) + 1, len(summary.cells) + 1)
    return files


def write_report(files: dict[str, str | bytes], sweep_id: str, folder: Folder) -> None:
    """Replace this sweep's earlier report, but never another's."""
    with folder.claimed():
        if earlier := earlier_manifest(folder, "report", FORMAT_VERSION):
            refuse_other_settings(folder, earlier, {"sweep": sweep_id})
        manifest = {"kind": "report", "format_version": FORMAT_VERSION, "sweep": sweep_id}
        folder.write_json(MANIFEST, manifest)
        for name, content in files.items():
            folder.write(name, content)


def _exhibits(
    tables: dict[str, list[Table]], figures: dict[str, list[Picture]], contexts: dict[str, str]
) -> Iterator[tuple[str, str | bytes]]:
    inputs, captions = [], {}
    for key, context in contexts.items():
        for table in tables[key]:
            path = f"tables/{key}/{table.name}"
            inputs.append(f"{path}.tex")
            yield f"{path}.csv", table_formats.as_csv(table)
            yield f"{path}.tex", table_formats.as_latex(table, context)
        for figure in figures[key]:
            path = f"figures/{key}/{figure.name}"
            captions[f"{path}.pdf"] = f"{figure.caption} {context}"
            yield f"{path}.png", figure.png
            yield f"{path}.pdf", figure.pdf
    yield "report.tex", table_formats.latex_document(inputs, captions)


def _claims_frame(judged: list[Claim]) -> pd.DataFrame:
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
