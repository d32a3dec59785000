"""`python -m pmp_ray.calibrate`"""

import logging
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any, NamedTuple

from pmp_ray.calibration.data_warnings import data_warnings
from pmp_ray.calibration.fit import Checkpoint, FitSettings, calibrate, check_size
from pmp_ray.calibration.fit_folder import FORMAT_VERSION, KIND, FitFolder
from pmp_ray.calibration.fit_tables import reserve_changes
from pmp_ray.calibration.fit_view import FitView
from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import (
    build,
    flag,
    for_the_record,
    load_model,
    one_output_each,
    optional_input,
    path,
)
from pmp_ray.cli.result_tables import describe_university, plain_table
from pmp_ray.cli.terminal import command_line, progress_display, resumable, show
from pmp_ray.reporting.calibration_page import calibration_page, recovery_grid, verdicts
from pmp_ray.runtime.cluster import Cluster, ClusterOptions
from pmp_ray.runtime.folder import Folder
from pmp_ray.runtime.manifest import earlier_manifest
from pmp_ray.runtime.tracking import Tracker
from pmp_ray.standin import FITTED_TO_PRICES, standin, standin_name
from pmp_ray.tables.read_university import Change, read_university
from pmp_ray.tables.reading import Reading
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.model_file import MODEL_FILE
from pmp_ray.university.university import University

PAGE = "index.html"

log = logging.getLogger(__name__)


class _Work(NamedTuple):
    config: dict[str, Any]
    settings: FitSettings
    university: University
    changes: list[Change]
    truth: UtilityModel | None
    output: str
    reading: Reading | None


def run(requests: list[Request]) -> int:
    config = requests[0].config
    options, tracking = build(ClusterOptions, config), flag(config, "tracking")
    works = [_read(request) for request in requests]
    one_output_each([work.output for work in works])
    with resumable("calibrate"), ExitStack() as stack:
        outputs = []
        for work in works:
            stack.enter_context((folder := Folder(work.output)).claimed())
            outputs.append(
                FitFolder(folder, work.university, work.settings, for_the_record(work.config))
            )
        cluster = stack.enter_context(Cluster(options))
        converged = [_fit(*pair, cluster, tracking) for pair in zip(works, outputs, strict=True)]
    return 0 if all(converged) else 1


def _read(request: Request) -> _Work:
    config, output = request.config, path(request.config, "output")
    settings, truth, changes = build(FitSettings, config), None, list[Change]()
    reading = None
    if (tables := optional_input(config, request.named)) is None:
        # With no university named, the folder keeps the name that scripts already know it by.
        name = config["university"] if "university" in request.named else "paper"
        output = output or f"results/fit-{name}"
        university, model = standin(_standin_of(Folder(output), config["university"]))
        # Only a term that was drawn from its model has true parameters.
        truth = None if university.name in FITTED_TO_PRICES else model
    else:
        university, changes, reading = read_university(tables, build(ReadOptions, config))
    if (known := path(config, "truth")) is not None:
        truth = load_model(known, university, {})
    check_size(university)
    output = output or f"results/fit-{university.name}"
    return _Work(config, settings, university, changes, truth, output, reading)


def _standin_of(folder: Folder, wanted: str) -> str:
    """A fit resumes on its own stand-in, even if that name has since passed to another."""
    earlier = earlier_manifest(folder, KIND, FORMAT_VERSION) or {}
    stored = earlier.get("university", {})
    return (standin_name(stored) if stored.get("name") == wanted else None) or wanted


def _fit(work: _Work, output: FitFolder, cluster: Cluster, tracking: bool) -> bool:
    show(describe_university(output.manifest["university"]))
    show(*(work.reading.lines() if work.reading else ()))
    warnings = data_warnings(work.university, work.settings.max_courses, work.settings.choice_rule)
    for warning in warnings:
        log.warning(warning)
    began, checkpoint, folder = time.monotonic(), output.checkpoint(), output.folder
    with progress_display() as progress, Tracker(tracking) as tracker:
        (view := FitView(tracker, output)).update(checkpoint)

        def keep(reached: Checkpoint) -> None:
            output.save(reached)
            view.update(reached)

        fit = calibrate(work.university, work.settings, cluster, checkpoint, keep, progress)
        changes = [*work.changes, *reserve_changes(fit)]
        output.write(fit, changes, work.truth, work.reading)
        page = calibration_page(fit, changes, warnings, work.truth, output.manifest, work.reading)
        folder.write(PAGE, page)
        view.attach(PAGE, page)
        tracker.failed = not fit.converged
    counts = Counter(change.change for change in changes)
    show("", *(f"{change.capitalize()} in {count} courses." for change, count in counts.items()))
    show(*verdicts(fit))
    if work.truth is not None:
        show("", plain_table(*recovery_grid(fit, work.truth)))
    source = (
        f"input={work.config['input']}"
        if work.config["input"]
        else f"university={work.university.name}"
    )
    defaults, settings = FitSettings(), ("choice_set_size", "max_courses")
    same = [
        f"{key}={work.config[key]}"
        for key in settings
        if work.config[key] != getattr(defaults, key)
    ]
    same += [
        f"{key}={work.config[key]}"
        for key in ("encoding", "decimal", "date_order")
        if work.config[key]
    ]
    same += [
        f"+columns.{table}.{name}={header}"
        for table, own in work.config["columns"].items()
        for name, header in own.items()
    ]
    show(
        f"It took {time.monotonic() - began:.0f} s. Results are in {folder}",
        "\nNext:",
        f"  open {folder.place(PAGE)}",
    )
    show(f"  {command_line('sweep', source, f'model={folder.place(MODEL_FILE)}', *same)}")
    return fit.converged
