"""`python -m pmp_ray.sweep`"""

from contextlib import closing

from pmp_ray.cli.stopping import resumable
from pmp_ray.engine.cell import AXES
from pmp_ray.engine.engine import Job
from pmp_ray.library.sweeping import FinishedSweep, run_sweeps
from pmp_ray.reporting.terminal import command_line, show
from pmp_ray.settings.request import Request


def run(requests: list[Request]) -> int:
    """Run each sweep. The exit status is 1 if any seed failed."""
    status = 0
    with resumable("sweep"), closing(run_sweeps(requests, _reproduce)) as sweeps:
        for finished in sweeps:
            _show_next_steps(finished)
            if finished.counts.failed:
                status = 1
    return status


def _show_next_steps(finished: FinishedSweep) -> None:
    where = f"input={finished.output.folder}"
    show("\nNext:")
    if finished.page:
        show(f"  open {finished.page}")
    else:
        show(f"  {command_line('report', where)}")
    show(f"  {command_line('verify', where)}")
    if finished.is_tracked:
        show("  python -m pmp_ray.ui")


def _reproduce(request: Request, output: str, job: Job) -> str:
    """The command that runs one job again, in one process."""
    axes = {axis: getattr(job.cell, axis) for axis in AXES}
    narrowed = {
        **{axis: "null" if value is None else value for axis, value in axes.items()},
        "first_seed": job.seed,
        "seeds": 1,
        "mechanisms": f"[{','.join(job.mechanisms)}]",
        "output": output,
        "in_process": "true",
    }
    kept = [typed for typed in request.overrides if typed.partition("=")[0] not in narrowed]
    return command_line("sweep", *kept, *(f"{key}={value}" for key, value in narrowed.items()))
