"""`run_sweep`, and the process of its own in which that sweep runs."""

import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

from pmp_ray.errors import PmpRayError, RunError
from pmp_ray.process import take_over_process
from pmp_ray.redaction import redact
from pmp_ray.sweeps.results import Results, load_results


def run_sweep(output: str | os.PathLike[str], **settings: Any) -> Results:
    """Run a sweep with the keys of `python -m pmp_ray.sweep`, and load what it leaves in `output`.

    It has a process of its own, so that Ray and MLflow never enter yours. A list is several values,
    and a dictionary is for `custom` and `columns`. The same call again does only what is missing.

    >>> quick = dict(university="tiny", in_process=True, tracking=False, report=False)
    >>> results = run_sweep("results/two", seeds=2, mechanisms=["da"], reserve_markets=1, **quick)
    >>> sorted(results.metrics.seed.unique().tolist())
    [0, 1]
    """
    message = cloudpickle.dumps({"output": output, **settings})
    with tempfile.TemporaryDirectory() as scratch:
        error_file = Path(scratch, "error")
        status = _run_process(message, error_file)
        if error_file.exists():
            raise pickle.loads(error_file.read_bytes())
    if status:
        raise RunError("The sweep did not finish; see what it printed.")
    return load_results(output)


def _run_process(message: bytes, error_file: Path) -> int:
    """Send the settings to a new process, and pass on what it prints, as a notebook needs."""
    with subprocess.Popen(
        [sys.executable, "-m", __name__, error_file],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        assert process.stdin is not None
        try:
            with suppress(BrokenPipeError), process.stdin:
                process.stdin.write(message)
            for line in process.stdout or ():
                print(line.decode(errors="replace"), end="", file=sys.stderr)
        except KeyboardInterrupt:
            process.terminate()
            for _ in process.stdout or ():
                pass  # it must be able to print while it stops
            raise
    return process.returncode


def _sweep(settings: dict[str, Any]) -> None:
    # Only the new process loads these.
    from pmp_ray.library.sweep_requests import sweep_requests
    from pmp_ray.library.sweeping import run_sweeps

    for finished in run_sweeps(sweep_requests(settings), _reproduce):
        if finished.counts.failed:
            job, failure = finished.counts.failed[0]
            raise RunError(
                f"{len(finished.counts.failed)} seeds failed, and the others are kept. The first "
                f"was seed {job.seed} of {job.cell}: {failure.error}"
            )


def _reproduce(request: object, output: str, job: Any) -> str:
    return f"Call run_sweep again with first_seed={job.seed}, seeds=1, in_process=True."


def _main(error_file: Path) -> int:
    """Run the sweep that arrives on standard input. Any error goes back through the file."""
    take_over_process()
    try:
        _sweep(pickle.loads(sys.stdin.buffer.read()))
    except PmpRayError as error:
        error.args = (redact(str(error)),)
        error_file.write_bytes(pickle.dumps(error))
        return error.exit_status
    except KeyboardInterrupt:
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main(Path(sys.argv[1])))
