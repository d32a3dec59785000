"""A sweep's results as tidy DataFrames."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from pmp_ray.engine.cell import AXES, UNIVERSITY
from pmp_ray.engine.strategic_metrics import REGRET
from pmp_ray.engine.strategic_notes import no_equilibrium
from pmp_ray.errors import InputError, check_choice
from pmp_ray.mechanisms.registry import SHORT_NAMES
from pmp_ray.storage.arrow_files import with_coded_text
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.records import FOR_EACH_STUDENT, RESERVES, seed_of

MOST_PLAIN_PARTS = 10_000  # with more, the text of every dataset becomes categories
BLOCK_ROWS = 200_000
Name = str | Callable[..., Any]  # the user's own function stands for its name

log = logging.getLogger(__name__)


class Results:
    """A sweep's results, from `load_results` or `run_sweep`.

    Each table is read when it is first asked for. It holds the seeds that were finished when it was
    made, so a running sweep can be read too.
    """

    def __init__(self, sweep: SweepFolder) -> None:
        self.sweep = sweep
        self.parts = sweep.results.parts()

    def __repr__(self) -> str:
        seeds = len(set(map(seed_of, self.parts)))
        return f"<results of {seeds:,} markets in {self.sweep.folder}>"

    @property
    def manifest(self) -> dict[str, Any]:
        """The folder's settings, studies and package versions."""
        return self.sweep.manifest

    def contrast(self, metric: Name, a: Name, b: Name) -> pd.DataFrame:
        """Mechanism `a`'s metric less `b`'s, over all years: a row for each cell that has both.

        The differences are paired by seed. The columns are the axes, and then their `mean`, its
        95% interval from `low` to `high`, their `sd` and the number of `seeds`. Over the
        ensemble, each cell has a row for each `university`.
        """
        overall = self.metrics[self.metrics["year"].isna()]
        check_choice("metric", _name(metric), overall["metric"].unique())
        rows = overall[overall["metric"] == _name(metric)]
        first = self._of_mechanism(rows, "a", a)
        second = self._of_mechanism(rows, "b", b)
        keys = [*AXES, UNIVERSITY] if self.sweep.universities else list(AXES)
        paired = first.merge(second, on=[*keys, "seed"], suffixes=("_a", "_b"))
        if paired.empty:
            raise InputError(
                f"{_name(a)} and {_name(b)} have no seed in common. Sweep them together."
            )
        paired["difference"] = paired["value_a"] - paired["value_b"]
        cells = (
            paired.groupby(keys, dropna=False, observed=True)["difference"].agg(list).reset_index()
        )
        estimates = pd.DataFrame([Estimate.of(values) for values in cells.pop("difference")])
        return cells.join(estimates[["mean", "low", "high", "sd", "seeds"]])

    def _of_mechanism(self, rows: pd.DataFrame, argument: str, mechanism: Name) -> pd.DataFrame:
        """The mechanism's rows. If it has none, the error names the caller's `argument`."""
        name = _name(mechanism)
        if not self.sweep.is_custom(name):
            name = SHORT_NAMES.get(name, name)
        if name not in set(rows["mechanism"]):
            raise InputError(
                f'{argument}: "{name}" has no {rows["metric"].iloc[0]} here. Those that have are '
                f"{', '.join(rows['mechanism'].unique())}; a sweep stores only its mechanisms=."
            )
        return rows[rows["mechanism"] == name]

    def _frame(self, dataset: str) -> pd.DataFrame:
        """Read all parts of a dataset into one DataFrame."""
        store = self.sweep.results
        if dataset not in store.schemas:
            raise InputError(
                f"{self.sweep.folder} has no {dataset}, since it was made with store=metrics. "
                "Sweep the seeds that you need into another output=, with store=all."
            )
        # A paper's worth of allocations is fifty million rows: their text becomes categories.
        is_coded = dataset in FOR_EACH_STUDENT or len(self.parts) > MOST_PLAIN_PARTS
        files = store.read_parts(dataset, self.parts)
        tables = [with_coded_text(table) if is_coded else table for table in _in_blocks(files)]
        return _joined(tables, store.schemas[dataset])

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """One row for each cell, seed, mechanism, metric and year; `year` is NA for all years."""
        metrics = self._frame("metrics").astype({"year": "Int64"})
        if any(study.cell.strategic_share for study in self.sweep.studies):
            regrets = metrics[metrics["metric"] == REGRET].groupby("mechanism", observed=True)
            for name, rows in regrets:
                for note in no_equilibrium(str(name), rows["value"].tolist()):
                    log.warning(f"{note} The metric `equilibrium` is 0 in those.")
        return metrics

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


def _name(named: Name) -> str:
    return str(getattr(named, "__name__", named))


def _in_blocks(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The same rows in fewer and larger pieces. Each piece costs pandas time, however small."""
    block, n_rows = [], 0
    for table in tables:
        block.append(table)
        n_rows += len(table)
        if n_rows >= BLOCK_ROWS:
            yield pa.concat_tables(block).combine_chunks()
            block, n_rows = [], 0
    if block:
        yield pa.concat_tables(block).combine_chunks()


def _joined(tables: list[pa.Table], schema: pa.Schema) -> pd.DataFrame:
    frame: pd.DataFrame = pa.concat_tables(tables or [schema.empty_table()]).to_pandas()
    return frame


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a sweep's folder: `load_results("results/sweep").metrics` is a DataFrame.

    So are `allocations`, `prices`, `budgets`, `utilities` and `reserves`; `manifest` is a dict.
    """
    return Results(SweepFolder.open(folder))
