"""A sweep's metrics, seed by seed. Every number in a report comes through here."""

from collections import defaultdict
from functools import cache, cached_property
from itertools import count, takewhile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.engine.cell import AXES, UNIVERSITY, Cell
from pmp_ray.engine.engine import Job
from pmp_ray.measures.facts import preference
from pmp_ray.mechanisms.registry import LABELS
from pmp_ray.storage.arrow_files import about
from pmp_ray.sweeps.cell_names import CellNames
from pmp_ray.sweeps.estimate import BySeed, Estimate, SeedKey, minus
from pmp_ray.sweeps.records import job_of, seed_of
from pmp_ray.sweeps.results import Results


class Summary:
    """Looks up a sweep's metrics by cell, mechanism, metric and year.

    A year of None stands for all years together. Over the ensemble, a cell has all universities.
    """

    def __init__(self, results: Results) -> None:
        sweep = results.sweep
        self.results = results
        self.benchmark = sweep.benchmark
        self.is_stated = sweep.is_stated
        self.is_synthetic = sweep.university["synthetic"]
        self.rsd_order = sweep.flat_settings["rsd_order"]
        self.custom_measures = sweep.custom_measures
        self.is_inferred = sweep.conventions == "inferred"
        self.conventions = sweep.readings
        self.solver = sweep.flat_settings["solver"]
        self.university = sweep.university  # as the manifest describes it
        self.universities = sweep.universities
        self.is_fitted_to_prices = sweep.manifest["fitted_to_prices"]
        # What an estimate's `low` to `high` is called.
        self.interval = "spread over universities" if self.universities else "95% interval"
        self._series: dict[tuple[Cell, str, str, int | None], BySeed] = {}
        metrics = results.metrics.sort_values("seed", kind="stable")
        largest_schedule = sweep.largest_schedule
        seed = _seed_keys(metrics)
        value = metrics["value"].to_numpy()
        keys = [*AXES, "mechanism", "metric", "year"]
        groups: dict[Any, Any] = metrics.groupby(keys, dropna=False).indices
        for (*axes, mechanism, metric, year), rows in groups.items():
            axis_values = tuple(None if pd.isna(stored) else stored for stored in axes)
            cell = _cell_of(axis_values, largest_schedule)
            key = (cell, mechanism, metric, None if pd.isna(year) else int(year))
            self._series[key] = dict(zip(seed[rows].tolist(), value[rows].tolist(), strict=True))
        present = {key[:2] for key in self._series}
        names = [*LABELS, *sorted({name for _, name in present} - LABELS.keys())]
        self.names = CellNames({cell for cell, _ in present}, largest_schedule, sweep.conventions)
        self.cells = self.names.main_first()
        self.years = sorted({key[3] for key in self._series if key[3] is not None})
        self._mechanisms = {
            cell: [name for name in names if (cell, name) in present] for cell in self.cells
        }

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"results": None}  # a worker that draws figures needs no folder

    def mechanisms(self, cell: Cell) -> list[str]:
        return self._mechanisms.get(cell, [])

    def metrics(self, cell: Cell) -> set[str]:
        return {metric for series_cell, _, metric, _ in self._series if series_cell == cell}

    def by_seed(self, cell: Cell, mechanism: str, metric: str, year: int | None = None) -> BySeed:
        """A stored metric, or one of the few that follow from stored ones."""
        if metric == "net_preference_pct":
            return minus(
                self.by_seed(cell, mechanism, "prefer_mechanism_pct", year),
                self.by_seed(cell, mechanism, "prefer_benchmark_pct", year),
            )
        if metric == "not_indifferent_pct":
            indifferent = self.by_seed(cell, mechanism, "indifferent_pct", year)
            return {seed: 100 - share for seed, share in indifferent.items()}
        if metric == "senior_seats_gained":
            in_all_years = self.gap(cell, mechanism, self.benchmark, "seats_filled")
            in_first_year = self.gap(cell, mechanism, self.benchmark, "seats_filled", self.years[0])
            return minus(in_all_years, in_first_year)
        return self._series.get((cell, mechanism, metric, year), {})

    def gap(
        self, cell: Cell, first: str, second: str, metric: str, year: int | None = None
    ) -> BySeed:
        """One mechanism's metric less another's, seed by seed."""
        return minus(
            self.by_seed(cell, first, metric, year), self.by_seed(cell, second, metric, year)
        )

    def head_to_head(self, cell: Cell, rival: str, year: int | None = None) -> BySeed:
        """The percentage of students who prefer PMP to `rival`, less those who prefer `rival`."""
        return self._head_to_head.get((cell, rival, year), {})

    @cached_property
    def _head_to_head(self) -> dict[tuple[Cell, str, int | None], BySeed]:
        # No stored metric may depend on which other mechanisms ran, so this is made from utilities.
        store = self.results.sweep.results
        series: dict[tuple[Cell, str, int | None], BySeed] = defaultdict(dict)
        parts_by_seed = defaultdict(list)
        for part in sorted(set(self.results.parts) & set(store.parts("utilities"))):
            parts_by_seed[seed_of(part)].append(part)
        for parts in parts_by_seed.values():
            utility: dict[str, Any] = {}
            for part in parts:
                rows = store.read_part("utilities", part, ["year", "utility"])
                # Each mechanism has a block of rows, with the students in the same order.
                cell, seed, names = job_of(about(rows.schema))
                blocks = rows["utility"].to_numpy().reshape(len(names), -1)
                utility |= zip(names, blocks, strict=True)
            year_of = rows["year"].to_numpy()[: blocks.shape[1]]
            if "pmp" not in utility:
                continue
            for rival in utility.keys() - {"pmp"}:
                prefers = preference(utility["pmp"], utility[rival])
                for year in None, *self.years:
                    among = prefers if year is None else prefers[year_of == year]
                    series[cell.pooled, rival, year][SeedKey(seed, cell.university)] = 100 * float(
                        among.mean()
                    )
        return dict(series)

    def estimate(
        self, cell: Cell, mechanism: str, metric: str, year: int | None = None
    ) -> Estimate:
        return Estimate.over(self.by_seed(cell, mechanism, metric, year))

    def having(self, cell: Cell, metric: str) -> list[str]:
        """The cell's mechanisms that have this metric."""
        return [name for name in self.mechanisms(cell) if self.by_seed(cell, name, metric)]

    def rivals(self, cell: Cell) -> list[str]:
        """The mechanisms that are compared with the benchmark."""
        return [name for name in self.mechanisms(cell) if name != self.benchmark]

    def numbered(self, cell: Cell, mechanism: str, pattern: str, first: int) -> list[int]:
        """The numbers, counting from `first`, for which a metric such as `envy_{}_pct` exists."""
        return list(
            takewhile(
                lambda number: self.by_seed(cell, mechanism, pattern.format(number)), count(first)
            )
        )

    def has_finished(self, job: Job) -> bool:
        """Whether all of the job's mechanisms have results."""
        key = SeedKey(job.seed, job.cell.university)
        cell = job.cell.pooled
        return all(key in self.by_seed(cell, name, "solve_seconds") for name in job.mechanisms)

    def seeds(self, cell: Cell) -> int:
        """The most seeds that any mechanism has finished in this cell."""
        return max(len(self.by_seed(cell, name, "solve_seconds")) for name in self.mechanisms(cell))


def _seed_keys(metrics: pd.DataFrame) -> NDArray[np.object_]:
    """The `SeedKey` of each row."""
    columns = ["seed", UNIVERSITY] if UNIVERSITY in metrics else ["seed"]
    markets = metrics.groupby(columns, sort=False).ngroup().to_numpy()
    distinct = metrics[columns].drop_duplicates().itertuples(index=False)
    return np.fromiter((SeedKey(*market) for market in distinct), np.object_)[markets]


@cache
def _cell_of(values: tuple[Any, ...], largest_schedule: int | None) -> Cell:
    """The cell with these values of the axes. In a row, a whole number may have become a float."""
    typed = zip(AXES.values(), values, strict=True)
    plain: list[Any] = [None if value is None else axis.kind(value) for axis, value in typed]
    return Cell(*plain).plain(largest_schedule)
