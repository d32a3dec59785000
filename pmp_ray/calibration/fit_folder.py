"""A calibration's folder: its checkpoint, and then its results."""

import json
import logging
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import pandas as pd

from pmp_ray.calibration.fit import Checkpoint, Fit, FitSettings
from pmp_ray.calibration.fit_manifest import fit_manifest
from pmp_ray.calibration.fit_tables import moment_frame, parameter_frame
from pmp_ray.checksums import has_changed, sealed
from pmp_ray.errors import InputError
from pmp_ray.storage.folder import MANIFEST, Folder
from pmp_ray.tables.build.read_university import Change
from pmp_ray.tables.build.reading import Reading
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.model_file import MODEL_FILE, model_json
from pmp_ray.university.university import University

KIND = "calibration"
FORMAT_VERSION = 3  # with a taste, and else 2
CHECKPOINT = "checkpoint.json"

log = logging.getLogger(__name__)


class FitFolder:
    """Reads and writes a calibration's files. The caller must have claimed the folder."""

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
        described = university.describe()
        self.manifest = fit_manifest(folder, KIND, FORMAT_VERSION, identity, described, config)
        folder.write_json(MANIFEST, self.manifest)

    def checkpoint(self) -> Checkpoint:
        """Where an earlier run got to. Without a readable one, the fit starts afresh."""
        try:
            stored = dict(json.loads(self.folder.read_if_there(CHECKPOINT) or "{}"))
            if has_changed(stored):
                raise ValueError
            if not stored:
                return Checkpoint()
            return Checkpoint(**{field.name: stored[field.name] for field in fields(Checkpoint)})
        except InputError:
            raise  # it could not be fetched, which says nothing against it
        except (ValueError, TypeError, KeyError):
            log.warning(f"{self.folder.place(CHECKPOINT)} is damaged, so the fit starts afresh.")
            return Checkpoint()

    def save(self, checkpoint: Checkpoint) -> None:
        """Store the checkpoint with a checksum, so that damage to it is noticed."""
        self.folder.write_json(CHECKPOINT, sealed(asdict(checkpoint)))

    def write(
        self, fit: Fit, changes: list[Change], truth: UtilityModel | None, reading: Reading | None
    ) -> None:
        """Write the finished fit: its tables, its summary and the model."""
        fitted_with = {
            key: getattr(self._settings, key)
            for key in ("choice_set_size", "choice_rule", "max_courses")
        }
        self.folder.write("parameters.csv", to_csv(parameter_frame(fit, truth)))
        self.folder.write("moments.csv", to_csv(moment_frame(fit)))
        self.folder.write(
            "changes.csv", to_csv(pd.DataFrame(changes, columns=list(Change._fields)))
        )
        summary: dict[str, Any] = {
            "converged": fit.converged,
            "j_test": asdict(fit.inference.j_test),
        }
        if reading:
            summary["input"] = reading.to_json()
        self.folder.write_json("summary.json", {**summary, "history": fit.history})
        self.folder.write_json(
            MODEL_FILE, model_json(fit.university, fit.model, fitted_with, fit.converged)
        )
