"""A sweep's folder: its manifest, its datasets, and the university that it was made from."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from pmp_ray.arrays import Ints, ints
from pmp_ray.runtime.folder import MANIFEST, Folder
from pmp_ray.runtime.manifest import damaged, earlier_manifest, read_manifest, renewed
from pmp_ray.runtime.store import Store, to_ipc
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.plan import Settings, Study
from pmp_ray.sweeps.records import RESERVES_SCHEMA, SCHEMAS, table
from pmp_ray.university import snapshot
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

KIND = "sweep"
FORMAT_VERSION = 1
SNAPSHOT = "university.npz"


class SweepFolder:
    def __init__(self, folder: Folder, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        self.results = Store(folder, SCHEMAS)
        self.reserves = Store(folder, {"reserves": RESERVES_SCHEMA})
        try:
            self.studies = [Study.from_json(study) for study in manifest["studies"]]
            self.flat_settings: dict[str, Any] = dict(manifest["settings"])
            self.university: dict[str, Any] = dict(manifest["university"])
            self.id = str(manifest["id"])
        except (KeyError, TypeError, ValueError):
            raise damaged(folder) from None

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> "SweepFolder":
        folder = Folder(location)
        return cls(folder, read_manifest(folder, {KIND: FORMAT_VERSION}))

    @classmethod
    def prepare(
        cls,
        folder: Folder,
        university: University,
        model: UtilityModel,
        settings: Settings,
        studies: Sequence[Study],
        config: Mapping[str, Any],
    ) -> "SweepFolder":
        """Start a folder, or extend one that was made with the same settings."""
        identity = {
            "university": f"{university.name} ({university.fingerprint()})",
            "model": model.fingerprint(),
            **json.loads(json.dumps(settings.flat())),
        }
        known: list[Study] = []
        manifest = earlier_manifest(folder, KIND, FORMAT_VERSION)
        if manifest is not None:
            before = cls(folder, manifest)
            # The same tables under another folder's name are the same university.
            if before.university.get("fingerprint") == university.fingerprint():
                identity["university"] = before.flat_settings.get("university")
            known = before.studies
        manifest = {
            **renewed(folder, manifest, KIND, FORMAT_VERSION, identity),
            "university": university.describe(),
            "studies": [study.to_json() for study in dict.fromkeys([*known, *studies])],
            "config": dict(config),
        }
        folder.write_json(MANIFEST, manifest)
        folder.write(SNAPSHOT, snapshot.to_bytes(university, model))
        return cls(folder, manifest)

    def settings(self) -> Settings:
        """The stored settings, less custom mechanisms: reading a folder never imports its code."""
        names = [field.name for field in fields(Settings) if field.name != "custom"]
        return Settings(**{name: self.flat_settings[name] for name in names})

    def inputs(self) -> tuple[University, UtilityModel]:
        return snapshot.from_bytes(self.folder.read(SNAPSHOT), self.folder.place(SNAPSHOT))

    def optimal_reserves(self, cell: Cell) -> Ints:
        return ints(self.reserves.read_part("reserves", cell.key)["optimal"].to_numpy())

    def write_reserves(self, cell: Cell, university: University, optimal: Ints) -> None:
        reservations = university.reservations
        columns = {
            "course": [university.courses[course] for course in reservations.course],
            "reservation": np.arange(len(optimal)) - reservations.start[reservations.course],
            "announced": reservations.seats,
            "optimal": optimal,
        }
        rows = table(RESERVES_SCHEMA, asdict(cell), columns)
        self.reserves.write(cell.key, {"reserves": to_ipc(rows, asdict(cell))})
