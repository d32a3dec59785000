"""`python -m pmp_ray.sweep`"""

import time
from collections.abc import Iterable
from contextlib import ExitStack, nullcontext

from rich.table import Table

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import build, flag
from pmp_ray.cli.result_tables import COLUMNS, describe_university, estimates_table, means_table
from pmp_ray.cli.sweep_config import notes, sweeps_by_output
from pmp_ray.cli.terminal import command_line, progress_display, resumable, show
from pmp_ray.reporting.incentives import incentive_tables
from pmp_ray.reporting.lines import lines_of
from pmp_ray.reporting.mistakes import mistake_sentences
from pmp_ray.reporting.names import in_full
from pmp_ray.reporting.summary import Summary
from pmp_ray.runtime.cluster import Cluster, ClusterOptions
from pmp_ray.runtime.folder import Folder
from pmp_ray.runtime.progress import Progress
from pmp_ray.runtime.tracking import Tracker
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.results import Results
from pmp_ray.sweeps.sweep import FAILURES, SeedCounts, Sweep, run_sweep

FAILURES_SHOWN = 3


def run(requests: list[Request]) -> int:
    config, status = requests[0].config, 0
    options, tracking = build(ClusterOptions, config), flag(config, "tracking")
    reporting = flag(config, "report")
    with resumable("sweep"), ExitStack() as stack:
        # Every folder is checked before Ray starts.
        prepared = []
        for location, sweep in sweeps_by_output(requests).items():
            stack.enter_context((folder := Folder(location)).claimed())
            prepared.append((sweep, sweep.prepare(folder)))
        cluster = stack.enter_context(Cluster(options))
        for sweep, output in prepared:
            show(describe_university(output.university))
            show(*(sweep.source.reading.lines() if sweep.source.reading else ()))
            show(*(f"Note: {note}" for note in notes(sweep)))
            began = time.monotonic()
            with progress_display() as progress, Tracker(tracking) as tracker:
                counts = run_sweep(sweep, output, cluster, tracker, progress)
                tracker.failed = bool(counts.failed)
                summary = Summary(Results(output))
                has_page = reporting and summary.cells
                page = _report(summary, cluster, tracker, progress) if has_page else None
            _conclude(sweep, summary, counts, time.monotonic() - began)
            _show_next_steps(output, page, tracker.working)
            status = max(status, tracker.failed)
    return int(status)


def _report(summary: Summary, cluster: Cluster, tracker: Tracker, progress: Progress) -> str:
    # Imported only now, so that a mistake in the configuration never waits for it.
    from pmp_ray.reporting.report import PAGE, make_report, write_report

    with cluster.pool(summary) if cluster.has_workers_here else nullcontext() as pool:
        sweep, files = summary.results.sweep, make_report(summary, progress, pool)
    write_report(files, sweep.id, folder := sweep.folder.inside("report"))
    shown = {name: data for name, data in files.items() if name == PAGE or name.endswith(".png")}
    tracker.submit(lambda runs: runs.attach(sweep.id, shown))
    return folder.place(PAGE)


def _conclude(sweep: Sweep, summary: Summary, counts: SeedCounts, seconds: float) -> None:
    output = summary.results.sweep
    show("", *_benchmark_tables(summary, [study.cell for study in sweep.studies]))
    for cell in summary.cells:
        show(*(estimates_table(own, True) for own in incentive_tables(summary, cell) if own.rows))
    show(*(f"{sentence}\n" for sentence in mistake_sentences(summary, lines_of(summary))))
    show(
        f"{counts.computed} seeds computed and {counts.skipped} already done, in {seconds:.0f} s. "
        f"Results are in {output.folder}"
    )
    for cell in summary.cells:
        for name in summary.having(cell, "converged"):
            if short := list(summary.by_seed(cell, name, "converged").values()).count(0):
                show(
                    f"Note: {name}'s solver gave up on {short} seeds of {cell}; their best "
                    "prices count."
                )
    for job, failure in counts.failed[:FAILURES_SHOWN]:
        show(
            f"\nFailed: seed {job.seed} of {job.cell}: {failure.error}", f"  {sweep.reproduce(job)}"
        )
    if counts.failed:
        show(f"\n{len(counts.failed)} seeds failed; see {output.folder.place(FAILURES)}")


def _show_next_steps(output: SweepFolder, page: str | None, tracked: bool) -> None:
    where = f"input={output.folder}"
    show("\nNext:", f"  open {page}" if page else f"  {command_line('report', where)}")
    show(f"  {command_line('verify', where)}", *(["  python -m pmp_ray.ui"] if tracked else []))


def _benchmark_tables(summary: Summary, cells: Iterable[Cell]) -> list[Table]:
    return [
        means_table(
            f"{summary.names.label(cell)}: means of {summary.seeds(cell)} seeds,\n"
            f"against {in_full(summary.benchmark)}",
            {
                name: {metric: summary.estimate(cell, name, metric).mean for metric in COLUMNS}
                for name in summary.mechanisms(cell)
            },
            summary.benchmark,
        )
        for cell in dict.fromkeys(cells)
        if summary.mechanisms(cell)
    ]
