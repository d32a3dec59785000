"""`python -m pmp_ray.sweep`"""

import time
from contextlib import ExitStack

from pmp_ray.cli.entry import Request
from pmp_ray.cli.options import build, flag
from pmp_ray.cli.sweep_config import sweeps_by_output
from pmp_ray.cli.terminal import command_line, progress_display, resumable, show
from pmp_ray.experiments.results import Results
from pmp_ray.experiments.sweep import FAILURES, Sweep, Tally, run_sweep
from pmp_ray.experiments.sweep_folder import SweepFolder
from pmp_ray.reporting.summary import Summary
from pmp_ray.reporting.terminal import benchmark_tables, describe_university
from pmp_ray.runtime.cluster import Cluster, ClusterOptions
from pmp_ray.runtime.folder import Folder
from pmp_ray.runtime.tracking import Tracker

FAILURES_SHOWN = 3


def run(requests: list[Request]) -> int:
    config, status = requests[0].config, 0
    options, tracking = build(ClusterOptions, config), flag(config, "tracking")
    with resumable("sweep"), ExitStack() as stack:
        # Every folder is checked before Ray starts.
        prepared = []
        for location, sweep in sweeps_by_output(requests).items():
            stack.enter_context((folder := Folder(location)).claimed())
            prepared.append((sweep, sweep.prepare(folder)))
        cluster = stack.enter_context(Cluster(options))
        for sweep, output in prepared:
            show(describe_university(output.university))
            began = time.monotonic()
            with progress_display() as progress, Tracker(tracking) as tracker:
                tally = run_sweep(sweep, output, cluster, tracker, progress)
                tracker.failed = bool(tally.failed)
            _conclude(sweep, output, tally, time.monotonic() - began, tracker.working)
            status = max(status, tracker.failed)
    return int(status)


def _conclude(
    sweep: Sweep, output: SweepFolder, tally: Tally, seconds: float, tracked: bool
) -> None:
    results = Results(output)
    if results.parts:
        show("", *benchmark_tables(Summary(results), [study.cell for study in sweep.studies]))
    show(
        f"{tally.computed} seeds computed and {tally.skipped} already done, in {seconds:.0f} s. "
        f"Results are in {output.folder}"
    )
    for job, failure in tally.failed[:FAILURES_SHOWN]:
        show(
            f"\nFailed: seed {job.seed} of {job.cell}: {failure.error}", f"  {sweep.reproduce(job)}"
        )
    if tally.failed:
        show(f"\n{len(tally.failed)} seeds failed; see {output.folder.place(FAILURES)}")
    where = f"input={output.folder}"
    show(
        "\nNext:",
        f"  {command_line('report', where)}",
        f"  {command_line('verify', where)}",
        *(["  python -m pmp_ray.ui"] if tracked else []),
    )
