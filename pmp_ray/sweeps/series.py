"""A sweep's metrics in memory, at eight bytes a number, so that 100,000 seeds fit."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from pmp_ray.arrays import Floats, Ints, ints
from pmp_ray.engine.cell import Cell
from pmp_ray.storage.arrow_files import about
from pmp_ray.sweeps.estimate import BySeed, SeedKey
from pmp_ray.sweeps.records import job_of

SeriesName = tuple[str, str, int | None]  # a mechanism, a metric, and a year or None for all
NAME_COLUMNS = ["mechanism", "metric", "year"]


class CellSeries:
    """One cell's metrics: a series of values for each name, with NaN where a seed has none."""

    def __init__(self) -> None:
        self.row_of: dict[SeriesName, int] = {}
        self._seeds: list[SeedKey] = []
        self._values = np.zeros((0, 0))  # series × seeds
        # Until `close`: the rows that each kind of file fills, and each seed's files.
        self._rows_by_kind: dict[bytes, Ints] = {}
        self._files: dict[SeedKey, list[tuple[Ints, Floats]]] = defaultdict(list)

    def add(self, seed: SeedKey, table: pa.Table) -> None:
        """Take in one file. Most list the same names, so those are read only when they are new."""
        kind = _digest(table.select(NAME_COLUMNS))
        if kind not in self._rows_by_kind:
            names = zip(*(table[column].to_pylist() for column in NAME_COLUMNS), strict=True)
            rows = [self.row_of.setdefault(name, len(self.row_of)) for name in names]
            self._rows_by_kind[kind] = ints(rows)
        self._files[seed].append((self._rows_by_kind[kind], table["value"].to_numpy().copy()))

    def close(self) -> None:
        """Lay out what was added, in the order of the seeds."""
        self._seeds = sorted(self._files)
        by_seed = np.full((len(self._seeds), len(self.row_of)), np.nan)
        for place, seed in enumerate(self._seeds):
            for rows, values in self._files.pop(seed):
                by_seed[place, rows] = values
        self._values = by_seed.T
        self._rows_by_kind.clear()

    @property
    def universities(self) -> set[str]:
        return {seed.university for seed in self._seeds if seed.university is not None}

    def values(self, name: SeriesName) -> Floats:
        """The series as an array, with NaNs. It is empty if no seed has it."""
        return self._values[self.row_of[name]] if name in self.row_of else np.zeros(0)

    def by_seed(self, name: SeriesName) -> BySeed:
        values = self.values(name)
        present = np.flatnonzero(~np.isnan(values))
        seeds = map(self._seeds.__getitem__, present.tolist())
        return dict(zip(seeds, values[present].tolist(), strict=True))


def series_by_cell(files: Iterable[pa.Table]) -> dict[Cell, CellSeries]:
    """Gather the `metrics` files of a sweep. A cell takes in all of the ensemble's universities."""
    by_cell: dict[Cell, CellSeries] = defaultdict(CellSeries)
    for table in files:
        cell, seed, _ = job_of(about(table.schema))
        by_cell[cell.pooled].add(SeedKey(seed, cell.university), table)
    for series in by_cell.values():
        series.close()
    return dict(by_cell)


def _digest(table: pa.Table) -> bytes:
    """A hash of the table's bytes."""
    digest = hashlib.sha256()
    for column in table.columns:
        for chunk in column.chunks:
            for buffer in filter(None, chunk.buffers()):
                digest.update(buffer)
    return digest.digest()
