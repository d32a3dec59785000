"""What `sweep` does: each sweep runs into its folder, and ends with its report."""

import time
from collections.abc import Generator
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pmp_ray.progress import Progress
from pmp_ray.reporting.sweep_text import conclusion
from pmp_ray.reporting.terminal import progress_display, show
from pmp_ray.reporting.terminal_tables import describe_source
from pmp_ray.settings.request import Request
from pmp_ray.storage.folder import Folder
from pmp_ray.studies.incentives import incentive_metrics
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.planning import Reproduce, notes, sweeps_by_output
from pmp_ray.sweeps.results import Results
from pmp_ray.sweeps.summary import Summary
from pmp_ray.sweeps.sweep import SeedCounts, Sweep, run_sweep
from pmp_ray.tracking.tracker import Tracker
from pmp_ray.workers.cluster import Cluster, ClusterOptions

# Workers draw the figures from their own copies of the metrics. Beyond this, one copy is enough.
MOST_PARTS_SHARED = 10_000


class FinishedSweep(NamedTuple):
    sweep: Sweep
    output: SweepFolder
    counts: SeedCounts
    page: str | None  # where its report is
    is_tracked: bool


def run_sweeps(
    requests: list[Request], reproduce: Reproduce
) -> Generator[FinishedSweep, None, None]:
    """Run the requests on one Ray, showing each sweep's progress and its main table."""
    request = requests[0]
    options = request.options(ClusterOptions)
    with ExitStack() as stack:
        # Every folder is checked before Ray starts.
        prepared = []
        for location, sweep in sweeps_by_output(requests, reproduce).items():
            folder = Folder(location)
            stack.enter_context(folder.claimed())
            prepared.append((_with_misreports(sweep), sweep.prepare(folder)))
        cluster = stack.enter_context(Cluster(options))
        for sweep, output in prepared:
            yield _run(request, sweep, output, cluster)


def _with_misreports(sweep: Sweep) -> Sweep:
    """The sweep, with the search for misreports if its settings ask for one."""
    settings = sweep.engine.settings
    if not settings.misreport_students:
        return sweep
    students, lotteries = settings.misreport_students, settings.misreport_lotteries
    return replace(sweep, probe=partial(incentive_metrics, students=students, lotteries=lotteries))


def _run(request: Request, sweep: Sweep, output: SweepFolder, cluster: Cluster) -> FinishedSweep:
    """Run one sweep, write its report if one is asked for, and print its main table."""
    show(*describe_source(sweep.engine.source))
    show(*(f"Note: {note}" for note in notes(sweep)))
    began = time.monotonic()
    page = None
    with progress_display() as progress, Tracker(request["tracking"]) as tracker:
        counts = run_sweep(sweep, output, cluster, tracker, progress)
        tracker.failed = bool(counts.failed)
        summary = Summary(Results(output))
        if request["report"] and summary.cells:
            page = _report(summary, cluster, tracker, progress)
    show(*conclusion(sweep, summary, counts, time.monotonic() - began, request["in_process"]))
    return FinishedSweep(sweep, output, counts, page, tracker.working)


def _report(summary: Summary, cluster: Cluster, tracker: Tracker, progress: Progress) -> str:
    """Write the report, attach its page and figures in MLflow, and return where the page is."""
    # Imported only now, so that a mistake in the configuration never waits for it.
    from pmp_ray.reporting.report import PAGE, make_report, write_report

    is_shared = cluster.has_workers_here and len(summary.results.parts) <= MOST_PARTS_SHARED
    with cluster.pool(summary) if is_shared else nullcontext() as pool:
        files = make_report(summary, progress, pool)
    sweep = summary.results.sweep
    folder = sweep.folder.inside("report")
    write_report(files, sweep.id, folder)
    shown = {name: data for name, data in files.items() if name == PAGE or name.endswith(".png")}
    tracker.submit(lambda runs: runs.attach(sweep.id, shown))
    return folder.place(PAGE)
