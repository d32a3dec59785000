"""A sweep's results as tidy DataFrames."""

import os
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.records import RESERVES

_FOR_EACH_STUDENT = ("allocations", "budgets", "utilities")


class Results:
    """Each dataset is read when it is first asked for.

    It holds the seeds that were finished when it was made, so a running sweep can be read too.
    """

    def __init__(self, sweep: SweepFolder) -> None:
        self.sweep = sweep
        self.parts = sweep.results.parts()

    def __repr__(self) -> str:
        return f"<pmp-ray results in {self.sweep.folder}: {len(self.parts)} parts>"

    @property
    def manifest(self) -> dict[str, Any]:
        return self.sweep.manifest

    def _frame(self, dataset: str) -> pd.DataFrame:
        read = (self.sweep.results.read_part(dataset, part) for part in self.parts)
        # A paper's worth of allocations is fifty million rows: their text becomes categories.
        tables = list(map(_coded, read) if dataset in _FOR_EACH_STUDENT else read)
        return _joined(tables, self.sweep.results.schemas[dataset])

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """One row for each cell, seed, mechanism, metric and year; `year` is NA for all years."""
        return self._frame("metrics").astype({"year": "Int64"})

    @cached_property
    def allocations(self) -> pd.DataFrame:
        return self._frame("allocations")

    @cached_property
    def prices(self) -> pd.DataFrame:
        return self._frame("prices")

    @cached_property
    def budgets(self) -> pd.DataFrame:
        return self._frame("budgets")

    @cached_property
    def utilities(self) -> pd.DataFrame:
        return self._frame("utilities")

    @cached_property
    def reserves(self) -> pd.DataFrame:
        store = self.sweep.reserves
        tables = [store.read_part(RESERVES, part) for part in store.parts()]
        return _joined(tables, store.schemas[RESERVES])


def _joined(tables: list[pa.Table], schema: pa.Schema) -> pd.DataFrame:
    frame: pd.DataFrame = pa.concat_tables(tables or [schema.empty_table()]).to_pandas()
    return frame


def _coded(table: pa.Table) -> pa.Table:
    columns = (own.dictionary_encode() if own.type == pa.string() else own for own in table.columns)
    return pa.table(list(columns), table.column_names)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a sweep's folder: `load_results("results/sweep").metrics` is a DataFrame.

    So are `allocations`, `prices`, `budgets`, `utilities` and `reserves`; `manifest` is a dict.
    """
    return Results(SweepFolder.open(folder))
