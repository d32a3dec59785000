"""What `calibrate` does: each fit runs into its folder, and ends with its page."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from pmp_ray.calibration.data_warnings import data_warnings, taste_warnings
from pmp_ray.calibration.fit import Checkpoint, Fit, FitSettings, calibrate, check_size
from pmp_ray.calibration.fit_folder import FORMAT_VERSION, KIND, FitFolder
from pmp_ray.calibration.fit_tables import reserve_changes
from pmp_ray.calibration.fit_view import FitView
from pmp_ray.calibration.taste import check_taste
from pmp_ray.progress import Progress
from pmp_ray.reporting.calibration_page import calibration_page
from pmp_ray.settings.effects import warn_of_idle_settings
from pmp_ray.settings.request import Request, refuse_shared_outputs
from pmp_ray.standin import FITTED_TO_PRICES, standin, standin_name
from pmp_ray.storage.folder import Folder
from pmp_ray.storage.manifest import earlier_manifest
from pmp_ray.storage.model_files import load_model
from pmp_ray.tables.build.read_university import Change, read_university
from pmp_ray.tables.build.reading import Reading
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.tracking.tracker import Tracker
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University
from pmp_ray.workers.cluster import Cluster, ClusterOptions

PAGE = "index.html"

log = logging.getLogger(__name__)


class PlannedFit(NamedTuple):
    request: Request
    settings: FitSettings
    university: University
    changes: list[Change]  # what preparing the data altered
    truth: UtilityModel | None
    output: str
    reading: Reading | None


@contextmanager
def claimed_fits(
    requests: list[Request],
) -> Iterator[tuple[list[tuple[PlannedFit, FitFolder]], Cluster]]:
    """Read every request and claim its folder. The fits share one cluster."""
    options = requests[0].options(ClusterOptions)
    plans = [_plan(request) for request in requests]
    refuse_shared_outputs([plan.output for plan in plans])
    with ExitStack() as stack:
        fits = []
        for plan in plans:
            folder = Folder(plan.output)
            stack.enter_context(folder.claimed())
            record = plan.request.for_the_record()
            fits.append((plan, FitFolder(folder, plan.university, plan.settings, record)))
        yield fits, stack.enter_context(Cluster(options))


def run_fit(
    plan: PlannedFit, output: FitFolder, cluster: Cluster, progress: Progress
) -> tuple[Fit, list[Change]]:
    """Fit the model, or go on from the folder's checkpoint. Also returns the data's changes."""
    settings = plan.settings
    checkpoint = output.checkpoint()
    warnings = data_warnings(plan.university, settings.max_courses, settings.choice_rule)
    for warning in warnings:
        log.warning(warning)
    with Tracker(plan.request["tracking"]) as tracker:
        view = FitView(tracker, output)
        view.update(checkpoint)

        def keep(reached: Checkpoint) -> None:
            output.save(reached)
            view.update(reached)

        fit = calibrate(plan.university, settings, cluster, checkpoint, keep, progress)
        view.finish(fit)
        for warning in taste_warnings(fit):
            log.warning(warning)
            warnings.append(warning)
        changes = [*plan.changes, *reserve_changes(fit)]
        output.write(fit, changes, plan.truth, plan.reading)
        page = calibration_page(fit, changes, warnings, plan.truth, output.manifest, plan.reading)
        output.folder.write(PAGE, page)
        view.attach(PAGE, page)
        tracker.failed = not fit.converged
    return fit, changes


def _plan(request: Request) -> PlannedFit:
    """Read the request's university, and settle its folder and its true model, if one is known."""
    output = request["output"]
    truth = None
    reading = None
    changes: list[Change] = []
    if request["input"] is None:
        # With no university named, the folder keeps the name that scripts already know it by.
        name = request["university"] if "university" in request.named else "paper"
        output = output or f"results/fit-{name}"
        university, model = standin(_standin_of(Folder(output), request["university"]))
        # Only a term that was drawn from its model has true parameters.
        truth = None if university.name in FITTED_TO_PRICES else model
    else:
        university, changes, reading = read_university(request["input"], ReadOptions.of(request))
        output = output or f"results/fit-{university.name}"
    if request["truth"] is not None:
        truth = load_model(request["truth"], university, {})
    check_size(university)
    warn_of_idle_settings(request)
    settings = request.options(FitSettings)
    if settings.eligibility_taste:
        check_taste(university)
    elif truth is not None and truth.delta:
        log.warning(
            f"truth: that model has a taste of δ = {truth.delta:.2f}, which this fit holds at "
            "zero, so its other estimates will be off. Add eligibility_taste=true to estimate it."
        )
    return PlannedFit(request, settings, university, changes, truth, output, reading)


def _standin_of(folder: Folder, wanted: str) -> str:
    """The name of the stand-in to fit.

    A fit resumes on the stand-in that it began with, even if `wanted` now names another.
    """
    earlier = earlier_manifest(folder, KIND, FORMAT_VERSION) or {}
    stored = earlier.get("university", {})
    if stored.get("name") == wanted:
        return standin_name(stored) or wanted
    return wanted
