"""A sweep's folder: its manifest, its datasets, and its own copy of the source."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pyarrow as pa

from pmp_ray.arrays import Ints, ints
from pmp_ray.engine.cautions import order_disagrees
from pmp_ray.engine.cell import UNIVERSITY, Cell
from pmp_ray.engine.conventions import READINGS, Conventions
from pmp_ray.engine.custom.kinds import MEASURE, MECHANISM, PRIORITY, SCENARIO
from pmp_ray.engine.custom.versions import FUNCTIONS, reconciled
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.ensemble import MEMBERS, EnsembleSource, member_file
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource, Source, StatedSource
from pmp_ray.errors import InputError
from pmp_ray.measures.metrics import MEASURES
from pmp_ray.standin import FITTED_TO_PRICES
from pmp_ray.storage.folder import MANIFEST, Folder
from pmp_ray.storage.manifest import damaged, earlier_manifest, read_manifest, renewed
from pmp_ray.storage.store import Store
from pmp_ray.storage.upgrades import upgraded_sweep
from pmp_ray.sweeps.plan import Study
from pmp_ray.sweeps.records import (
    DATASETS,
    FEWEST_STUDENTS_CODED,
    FOR_EACH_STUDENT,
    KEY_COLUMNS,
    RESERVES,
    Recorder,
    job_of,
    schemas,
)
from pmp_ray.tables.build.stored import INPUT, stored_term
from pmp_ray.university import snapshot
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

KIND = "sweep"
FORMAT_VERSION = 3

log = logging.getLogger(__name__)


class SweepFolder:
    def __init__(self, folder: Folder, manifest: dict[str, Any]) -> None:
        try:
            manifest = upgraded_sweep(folder, manifest)
            self.folder, self.manifest = folder, manifest
            self.studies = [Study.from_json(study) for study in manifest["studies"]]
            self.flat_settings: dict[str, Any] = dict(manifest["settings"])
            self.university: dict[str, Any] = dict(manifest["university"])
            self.universities: list[str] = list(self.university.get(MEMBERS, []))  # of the ensemble
            self.id, self.measures = str(manifest["id"]), list(manifest["measures"])
            self.benchmark = str(self.flat_settings["benchmark"])
            self.conventions = str(self.flat_settings["conventions"])
            self.readings = Conventions.stored(manifest["readings"])
            self.keeps_seats = self.flat_settings["store"] == "all"
            self.is_stated = bool(self.flat_settings["source"] == StatedSource.KIND)
            self.largest_schedule: int | None = manifest["largest_schedule"]
            # The priorities that the benchmark's order of turns does not follow.
            self.against_rsd_order = list(manifest["against_rsd_order"])
            self._key_columns = list(manifest["key_columns"])
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError):
            raise damaged(folder) from None
        every = schemas("sections" in self.university, [*KEY_COLUMNS, *self._key_columns])
        how = {"benchmark": self.benchmark, "conventions": self.conventions}
        defaults = Cell().values(self.largest_schedule) | how
        absent = {name: defaults[name] for name in KEY_COLUMNS if name not in self._key_columns}
        self._datasets = DATASETS if self.keeps_seats else DATASETS[:1]
        is_coded = self.keeps_seats and self.university["students"] >= FEWEST_STUDENTS_CODED
        self._coded = FOR_EACH_STUDENT if is_coded else ()
        kept = {name: every[name] for name in self._datasets}
        self.results = Store(folder, kept, absent, self._coded)
        self.reserves = Store(folder, {RESERVES: every[RESERVES]}, absent)

    @classmethod
    def open(cls, location: str | os.PathLike[str]) -> "SweepFolder":
        folder = Folder(location)
        return cls(folder, read_manifest(folder, {KIND: FORMAT_VERSION}))

    @classmethod
    def earlier(cls, folder: Folder) -> "SweepFolder | None":
        """The sweep that an output folder already holds, if any."""
        manifest = earlier_manifest(folder, KIND, FORMAT_VERSION)
        return None if manifest is None else cls(folder, manifest)

    @classmethod
    def prepare(
        cls,
        folder: Folder,
        engine: Engine,
        studies: Sequence[Study],
        config: Mapping[str, Any],
    ) -> "SweepFolder":
        """Start a folder, or extend one that was made with the same source and settings."""
        source = engine.source
        identity = {"source": source.KIND, **source.identity(), **engine.identity()}
        if isinstance(source, StatedSource):
            del identity["choice_rule"]
        university, before = source.describe(), cls.earlier(folder)
        kept: dict[str, Any] = {
            "measures": engine.measures,
            "readings": list(engine.conventions.readings),
            "key_columns": _key_columns(engine.universities),
            "unchecked_mechanisms": [],
            "registration_sort": "stable",
            "fitted_to_prices": university["synthetic"] and university["name"] in FITTED_TO_PRICES,
        }
        continued, digests = None, engine.digests()
        disagreeing = [
            priority
            for priority in dict.fromkeys(study.cell.priority for study in studies)
            if order_disagrees(engine, priority, engine.settings.benchmark)
        ]
        if before is not None:
            continued = reconciled(
                str(folder), before.manifest, identity, digests, before.has_results_of
            )
            digests = continued[FUNCTIONS] | digests
            ranked = {study.cell.priority for study in studies}
            disagreeing += [name for name in before.against_rsd_order if name not in ranked]
            # The same tables under another folder's name are the same university.
            if before.university.get("fingerprint", "") == university.get("fingerprint"):
                identity["university"] = before.flat_settings.get("university")
            kept = {key: before.manifest[key] for key in kept}
            studies = [*before.studies, *studies]
        manifest = {
            **renewed(folder, continued, KIND, FORMAT_VERSION, identity),
            **kept,
            FUNCTIONS: digests,
            "against_rsd_order": sorted(disagreeing),
            "university": university,
            "largest_schedule": source.largest_schedule,
            "has_rules": source.has_rules,
            "studies": [study.to_json() for study in dict.fromkeys(studies)],
            "config": dict(config),
        }
        folder.write_json(MANIFEST, manifest)
        for name, content in engine.files().items():
            folder.write(name, content)
        if newer := [name for name in MEASURES if name not in manifest["measures"]]:
            log.warning(
                f"{folder} was begun without {', '.join(newer)}, so its further seeds are too. "
                "A new output= has every measure."
            )
        if engine.conventions != Conventions.named(engine.settings.conventions):
            log.warning(
                f"{folder} was begun with {len(engine.conventions.readings)} inferred readings, so "
                f"its further seeds keep to those. A new output= has all {len(READINGS)}."
            )
        prepared = cls(folder, manifest)._with_every_axis_in_use()
        prepared.results.write_plain_columns(prepared._columns)
        return prepared

    def _with_every_axis_in_use(self) -> "SweepFolder":
        """Add columns to the stored files only when a cell moves along an axis that they lack.

        `pyarrow.dataset` takes its columns from one file. Were they not the same in all, it would
        mix cells that it could not tell apart. An interrupted run of this starts again.
        """
        if all(study.cell.named.keys() <= set(self._key_columns) for study in self.studies):
            return self
        for store in self.results, self.reserves:
            for part in store.parts():
                store.add_columns(part)
        manifest = {**self.manifest, "key_columns": _key_columns(self.universities)}
        self.folder.write_json(MANIFEST, manifest)
        return SweepFolder(self.folder, manifest)

    def recorder(self, engine: Engine) -> Recorder:
        """The writer of a seed's files. It gives them the columns of those already there."""
        return Recorder(engine, self._columns, self._coded)

    @property
    def _columns(self) -> dict[str, pa.Schema]:
        """The columns that the files of each of its datasets have."""
        every = schemas("sections" in self.university, self._key_columns)
        return {name: every[name] for name in (*self._datasets, RESERVES)}

    def is_custom(self, mechanism: str) -> bool:
        return f"custom.{mechanism}" in self.flat_settings

    @property
    def custom_measures(self) -> list[str]:
        prefix = MEASURE.key("")
        return [key.removeprefix(prefix) for key in self.flat_settings if key.startswith(prefix)]

    def has_results_of(self, function_key: str) -> bool:
        """Whether any stored file was made with the user's function of this key."""
        if function_key.startswith(MEASURE.key("")):
            return bool(self.results.parts())  # each has all of the folder's measures
        return function_key in self._functions_with_results

    @cached_property
    def _functions_with_results(self) -> set[str]:
        keys, cells = set[str](), list[Cell]()
        for about in self.results.abouts():
            job = job_of(about)
            cells.append(job.cell)
            keys |= {MECHANISM.key(name) for name in (self.benchmark, *job.mechanisms)}
        cells += map(Cell.from_json, self.reserves.abouts())
        keys |= {PRIORITY.key(cell.priority) for cell in cells}
        return keys | {SCENARIO.key(cell.scenario) for cell in cells}

    def drawing_as_before(self, source: Source) -> Source:
        """The source, set to draw the same markets as the folder's stored seeds came from."""
        if isinstance(source, StatedSource):
            return source
        return replace(source, registration_sort=self.manifest["registration_sort"])

    def source(self, settings: Settings) -> Source:
        """The source of the folder's markets, from its own copy of the data."""
        remedy = "Run the sweep again with the input= or university= that made it."

        def stored(name: str) -> tuple[University, UtilityModel]:
            if (data := self.folder.read_if_there(name)) is None:
                raise InputError(f"{self.folder.place(name)} is missing. {remedy}")
            return snapshot.from_bytes(data, self.folder.place(name), remedy)

        if self.universities:
            return EnsembleSource.of(
                settings, self.universities, lambda name: stored(member_file(name))
            )
        if not self.is_stated:
            inputs = stored(snapshot.FILE)
            return self.drawing_as_before(
                ModelSource(*inputs, settings.max_courses, settings.choice_rule)
            )
        files = self.folder.read_all(INPUT)
        changed = InputError(f"The tables in {self.folder.place(INPUT)} have changed. {remedy}")
        try:
            read = stored_term(files)
        except ValueError:
            raise changed from None
        if read.term.fingerprint() != self.flat_settings["input"]:
            raise changed
        return StatedSource.of(read, settings.max_courses, self.university["name"])

    def optimal_reserves(self, cells: Iterable[Cell]) -> dict[Cell, Ints]:
        return {
            cell: ints(self.reserves.read_part(RESERVES, cell.key)["optimal"].to_numpy())
            for cell in cells
        }

    def whole_reserves(self, cells: Iterable[Cell]) -> dict[Cell, Ints]:
        """The optimal reserves of those of these cells that have them, in an undamaged file."""
        whole = {part for part, state in self.reserves.survey().items() if state.is_whole}
        return self.optimal_reserves(cell for cell in cells if cell.key in whole)


def _key_columns(universities: Sequence[str]) -> list[str]:
    """Today's key columns. Only rows from the ensemble say which university they are of."""
    return [*KEY_COLUMNS, UNIVERSITY] if universities else list(KEY_COLUMNS)
