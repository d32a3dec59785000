"""`python -m pmp_ray.calibrate`"""

import time
from collections import Counter

from pmp_ray.calibration.fit_folder import FitFolder
from pmp_ray.cli.stopping import resumable
from pmp_ray.library.calibrating import PAGE, PlannedFit, claimed_fits, run_fit
from pmp_ray.reporting.calibration_page import recovery_grid, verdicts
from pmp_ray.reporting.terminal import command_line, progress_display, show
from pmp_ray.reporting.terminal_tables import describe_university, plain_table
from pmp_ray.settings.commands import defaults_of
from pmp_ray.settings.request import Request
from pmp_ray.university.model_file import MODEL_FILE
from pmp_ray.workers.cluster import Cluster

# A sweep of the fitted model needs these as the fit had them.
_PASSED_ON = ("choice_set_size", "max_courses", "encoding", "decimal", "date_order")
_NESTED = ("columns", "values")


def run(requests: list[Request]) -> int:
    """Fit each request's model. The exit status is 1 if any fit did not converge."""
    with resumable("calibrate"), claimed_fits(requests) as (fits, cluster):
        converged = [_fit(plan, output, cluster) for plan, output in fits]
    return 0 if all(converged) else 1


def _fit(plan: PlannedFit, output: FitFolder, cluster: Cluster) -> bool:
    """Run one fit and print its results. Returns whether it converged."""
    show(describe_university(output.manifest["university"]))
    if plan.reading:
        show(*plan.reading.lines())
    began = time.monotonic()
    folder = output.folder
    with progress_display() as progress:
        fit, changes = run_fit(plan, output, cluster, progress)
    counts = Counter(change.change for change in changes)
    show("", *(f"{change.capitalize()} in {count} courses." for change, count in counts.items()))
    show(*verdicts(fit))
    if plan.truth is not None:
        show("", plain_table(*recovery_grid(fit, plan.truth)))
    show(f"It took {time.monotonic() - began:.0f} s. Results are in {folder}")
    show("\nNext:", f"  open {folder.place(PAGE)}")
    show(f"  {_sweep_command(plan, folder.place(MODEL_FILE))}")
    return fit.converged


def _sweep_command(plan: PlannedFit, model: str) -> str:
    """The command that sweeps the fitted model."""
    request, defaults = plan.request, defaults_of("sweep")
    data = f"input={request['input']}" if request["input"] else f"university={plan.university.name}"
    same = [f"{key}={request[key]}" for key in _PASSED_ON if request[key] != defaults[key]]
    same += [typed for typed in request.overrides if typed.lstrip("+").startswith(_NESTED)]
    return command_line("sweep", data, f"model={model}", *same)
