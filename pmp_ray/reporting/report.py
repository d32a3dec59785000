"""A sweep's report, made from its Arrow files alone: tables, figures and one page."""

from concurrent.futures import ThreadPoolExecutor

from pmp_ray.engine.ensemble import fitted_notice
from pmp_ray.errors import InputError
from pmp_ray.progress import Progress, silent
from pmp_ray.reporting import table_formats
from pmp_ray.reporting.cautions import cautions_of, flags_of
from pmp_ray.reporting.context import context_of, how_columns
from pmp_ray.reporting.exhibits import Exhibits, exhibit_files, make_exhibits, table_pdfs
from pmp_ray.reporting.lead import lead_of
from pmp_ray.reporting.lines import lines_of
from pmp_ray.reporting.mistakes import mistake_sentences
from pmp_ray.reporting.pages import render
from pmp_ray.reporting.reproduction import Reproduction, SectionResults
from pmp_ray.reporting.strategy import strategy_sentences
from pmp_ray.reporting.tables import courses_compared
from pmp_ray.storage.folder import MANIFEST, Folder
from pmp_ray.storage.manifest import earlier_manifest, refuse_other_settings
from pmp_ray.sweeps.plan import jobs_of
from pmp_ray.sweeps.summary import Summary
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.workers.pool import InProcessPool, WorkerPool

FORMAT_VERSION = 1
PAGE = "index.html"


def make_report(
    summary: Summary, progress: Progress = silent, pool: WorkerPool | None = None
) -> dict[str, str | bytes]:
    """The report's files, by their paths within it. Any `pool` must hold the summary."""
    sweep = summary.results.sweep
    if not summary.cells:
        raise InputError(f"{sweep.folder} holds no results yet. Let its sweep finish a seed first.")
    pool = pool or InProcessPool(summary)
    exhibits = make_exhibits(summary, progress, pool)
    reproduction = Reproduction.of(summary)
    with ThreadPoolExecutor(1) as thread:  # the workers print tables while the rest is written
        printing = thread.submit(table_pdfs, summary, exhibits, reproduction.coverage, pool)
        files = _files(summary, exhibits, reproduction)
    return files | printing.result()


def _files(
    summary: Summary, exhibits: Exhibits, reproduction: Reproduction
) -> dict[str, str | bytes]:
    """Each exhibit's files, the comparison with the paper, the LaTeX document and the page."""
    sweep, sections = summary.results.sweep, reproduction.sections(exhibits)
    files = dict(exhibit_files(summary, exhibits, reproduction.coverage))
    for name, frame in reproduction.frames():
        files[name] = to_csv(frame.assign(**how_columns(summary)))
    files["report.tex"] = _latex(context_of(summary, None), sections, exhibits)
    planned = jobs_of(sweep.studies)
    files[PAGE] = render(
        "report.html",
        summary=summary,
        manifest=sweep.manifest,
        exhibits=exhibits,
        reproduction=reproduction,
        sections=sections,
        leads={cell.key: lead_of(summary, cell) for cell in summary.cells},
        cautions={cell.key: cautions_of(summary, cell) for cell in summary.cells},
        mistakes=list(mistake_sentences(summary, lines_of(summary))),
        strategies=list(strategy_sentences(summary, lines_of(summary))),
        flags=flags_of(summary, None),
        courses_compared=courses_compared(summary),
        has_reserves=not summary.results.reserves.empty,
        inferred=summary.conventions.notice,
        fitted=fitted_notice(sweep.university),
        planned=len(planned),
        finished=summary.count_finished(planned),
        formats=table_formats,
    )
    return files


def _latex(preface: str, sections: list[SectionResults], exhibits: Exhibits) -> str:
    """A document of the paper's figures and tables in its order, and then of all the others."""
    by_title = {
        f"{found.section.source}. {found.section.title}": found.exhibits for found in sections
    }
    by_title["Further results" if sections else "Results"] = exhibits.unnumbered()
    return table_formats.latex_document(
        preface,
        {title: [exhibit.path for exhibit in shown] for title, shown in by_title.items() if shown},
    )


def write_report(files: dict[str, str | bytes], sweep_id: str, folder: Folder) -> None:
    """Write the files. They replace this sweep's earlier report, but never another's."""
    with folder.claimed():
        if earlier := earlier_manifest(folder, "report", FORMAT_VERSION):
            refuse_other_settings(folder, earlier, {"sweep": sweep_id})
        manifest = {"kind": "report", "format_version": FORMAT_VERSION, "sweep": sweep_id}
        folder.write_json(MANIFEST, manifest)
        for name, content in files.items():
            folder.write(name, content)
