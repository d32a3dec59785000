"""A calibration's folder, with its checkpoint, and its run in MLflow."""

import json
import time
import uuid
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.calibration.fit import Checkpoint, Fit, FitSettings
from pmp_ray.calibration.moments import tally_for
from pmp_ray.calibration.parameters import Layout
from pmp_ray.runtime.folder import MANIFEST, Folder, refuse_other_settings
from pmp_ray.runtime.provenance import provenance
from pmp_ray.runtime.tracking import Point, Runs, Tracker
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.model_file import MODEL_FILE, model_json
from pmp_ray.university.tables.csv_text import to_csv
from pmp_ray.university.tables.read_university import Change
from pmp_ray.university.university import University

KIND = "calibration"
FORMAT_VERSION = 1
CHECKPOINT = "checkpoint.json"


class FitFolder:
    """The caller holds the folder's claim."""

    def __init__(
        self,
        folder: Folder,
        university: University,
        settings: FitSettings,
        config: Mapping[str, Any],
    ) -> None:
        self.folder, self._settings = folder, settings
        identity = {"university": university.fingerprint(), **asdict(settings)}
        del identity["max_iterations"]  # more of them only continue a fit
        before = folder.own_manifest(KIND, FORMAT_VERSION)
        if before is not None:
            refuse_other_settings(folder, before["settings"], identity)
        self.manifest: dict[str, Any] = {
            "kind": KIND,
            "format_version": FORMAT_VERSION,
            "id": before["id"] if before else uuid.uuid4().hex,
            "university": university.describe(),
            "settings": identity,
            "config": dict(config),
            **provenance(),
        }
        folder.write_json(MANIFEST, self.manifest)
        self._logged: set[int] = set()

    def checkpoint(self) -> Checkpoint:
        """Where an earlier run got to. Without a readable one, the fit starts afresh."""
        try:
            stored = (
                json.loads(self.folder.read(CHECKPOINT)) if self.folder.exists(CHECKPOINT) else {}
            )
            return Checkpoint(**stored)
        except (ValueError, TypeError):
            return Checkpoint()

    def open_run(self, tracker: Tracker, checkpoint: Checkpoint) -> None:
        key, tags = self.manifest["id"], {"kind": KIND, "output": str(self.folder)}

        def open_it(runs: Runs) -> None:
            runs.open(key, f"calibration {self.folder}", self.manifest["settings"], tags)
            self._logged = runs.steps(key, "stage")

        tracker.submit(open_it)
        self._track(tracker, checkpoint)

    def save(self, tracker: Tracker, checkpoint: Checkpoint) -> None:
        self.folder.write_json(CHECKPOINT, asdict(checkpoint))
        self._track(tracker, checkpoint)

    def _track(self, tracker: Tracker, checkpoint: Checkpoint) -> None:
        history, now = list(checkpoint.history), int(1000 * time.time())

        def log_it(runs: Runs) -> None:
            new = [step for step in range(len(history)) if step not in self._logged]
            runs.log(
                self.manifest["id"],
                [Point(*item, step, now) for step in new for item in history[step].items()],
            )
            self._logged.update(new)

        tracker.submit(log_it)

    def write(self, fit: Fit, changes: list[Change], truth: UtilityModel | None) -> None:
        fitted_with = {
            key: getattr(self._settings, key)
            for key in ("choice_set_size", "choice_rule", "max_courses")
        }
        self.folder.write("parameters.csv", to_csv(parameter_frame(fit, truth)))
        self.folder.write("moments.csv", to_csv(moment_frame(fit)))
        self.folder.write(
            "changes.csv", to_csv(pd.DataFrame(changes, columns=list(Change._fields)))
        )
        summary = {"converged": fit.converged, "j_test": asdict(fit.inference.j_test)}
        self.folder.write_json("summary.json", {**summary, "history": fit.history})
        self.folder.write_json(
            MODEL_FILE, model_json(fit.university, fit.model, fitted_with, fit.converged)
        )


def reserve_changes(fit: Fit) -> list[Change]:
    announced = fit.university.reservations
    before, after = announced.per_course(), announced.with_seats(fit.adjusted_seats).per_course()
    return [
        Change(
            fit.university.courses[course],
            "reserved seats lowered",
            int(before[course]),
            int(after[course]),
        )
        for course in np.flatnonzero(before != after)
    ]


def parameter_frame(fit: Fit, truth: UtilityModel | None) -> pd.DataFrame:
    """The truth is put under the same normalisation as the estimates."""
    layout = Layout(fit.university)
    frame = pd.DataFrame({"parameter": layout.names(), "estimate": layout.vector(fit.model)})
    frame["std_error"] = fit.inference.std_error
    if truth is not None:
        frame["truth"] = layout.normalised(layout.vector(truth))
    return frame.assign(identified=fit.inference.identified)


def moment_frame(fit: Fit) -> pd.DataFrame:
    layout = Layout(fit.university)
    kind = np.full(layout.size, "enrolment", object)
    kind[layout.theta], kind[layout.gamma] = "seats by year", "seats by college"
    kind[layout.z][tally_for(fit.university).by_rank] = "mean rank"
    names = layout.names(("seats", "seats", "course"))
    return pd.DataFrame(
        {"moment": names, "kind": kind, "observed": fit.observed, "fitted": fit.simulated}
    )
