"""`run_sweep`, and the process of its own in which that sweep runs."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import cloudpickle
import pandas as pd

from pmp_ray.errors import InputError, PmpRayError, RunError
from pmp_ray.library.functions import (
    MeasureFunction,
    MechanismFunction,
    PriorityFunction,
    ScenarioFunction,
    given_functions,
    with_functions_named,
)
from pmp_ray.process import take_over_process
from pmp_ray.redaction import redact
from pmp_ray.sweeps.results import Results, load_results
from pmp_ray.workers.user_code import pickled_whole
from pmp_ray.workers.user_files import is_installed

Choice = TypeVar("Choice")
Several: TypeAlias = Choice | Iterable[Choice] | Mapping[str, Choice]


def run_sweep(
    output: str | os.PathLike[str],
    *,
    mechanisms: Several[str | MechanismFunction] | None = None,
    priority: Several[str | PriorityFunction] | None = None,
    measures: Several[MeasureFunction] | None = None,
    scenario: Several[str | ScenarioFunction] | None = None,
    input: str | os.PathLike[str] | Mapping[str, pd.DataFrame] | None = None,
    **settings: Any,
) -> Results:
    """Run a sweep with the keys of `python -m pmp_ray.sweep`, and load what it leaves in `output`.

    `mechanisms`, `priority`, `measures`, `scenario` and `benchmark` take your own functions beside
    our names. Each goes by its `__name__`, or by its key in a dictionary. `input` may be DataFrames
    by table. A list is several values.

    The sweep has a process of its own, so that Ray and MLflow never enter yours. The same call
    again does only what is missing. If a seed fails, the others are kept and `RunError` says why.

    >>> quick = dict(university="tiny", in_process=True, tracking=False, report=False)
    >>> results = run_sweep("results/two", seeds=2, mechanisms=["da"], reserve_markets=1, **quick)
    >>> sorted(results.metrics.seed.unique().tolist())
    [0, 1]
    """
    named = {
        "mechanisms": mechanisms,
        "priority": priority,
        "measures": measures,
        "scenario": scenario,
        "input": input,
    }
    given = {key: value for key, value in named.items() if value is not None}
    message = _packed(with_functions_named({"output": output, **given, **settings}))
    with tempfile.TemporaryDirectory() as scratch:
        error_file = Path(scratch, "error")
        status = _run_process(message, error_file)
        if error_file.exists():
            raise pickle.loads(error_file.read_bytes())
    if status:
        raise RunError("The sweep did not finish; see what it printed.")
    return load_results(output)


def _packed(settings: dict[str, Any]) -> bytes:
    """Pickle the settings, with the user's functions as they are in memory, not in their files.

    Where one uses something that cannot be copied, such as a lock, it is imported anew instead.
    """
    module_names = {name for given in given_functions(settings) for name in given.digest.modules}
    try:
        return pickled_whole(settings, module_names) or bytes(cloudpickle.dumps(settings))
    except Exception as error:  # pickling runs her classes' own code, so this can be anything
        raise InputError(
            f"Your functions cannot be sent to the sweep's process ({error}). Make that object "
            "inside the function, or move the function to a file and import it."
        ) from None


def _run_process(message: bytes, error_file: Path) -> int:
    """Send the settings to a new process, and pass on what it prints, as a notebook needs."""
    import_paths = [folder for folder in map(os.path.abspath, sys.path) if not is_installed(folder)]
    if os.environ.get("PYTHONPATH"):
        import_paths.append(os.environ["PYTHONPATH"])
    with subprocess.Popen(
        [sys.executable, "-m", __name__, error_file],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(import_paths)},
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
    """Run the sweep in this process, and raise `RunError` if any seed failed."""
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
    """How to run one failed seed again."""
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
