"""A sweep's metrics, seed by seed. Every number in a report comes through here."""

from collections import defaultdict
from functools import cache, cached_property
from itertools import count, takewhile
from typing import Any

import pandas as pd

from pmp_ray.engine.cell import AXES, Cell
from pmp_ray.measures.facts import preference
from pmp_ray.mechanisms.registry import LABELS
from pmp_ray.storage.arrow_files import about
from pmp_ray.sweeps.cell_names import CellNames
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.records import job_of, seed_of
from pmp_ray.sweeps.results import Results

BySeed = dict[int, float]


def minus(first: BySeed, second: BySeed) -> BySeed:
    """Differences paired by seed."""
    return {seed: value - second[seed] for seed, value in first.items() if seed in second}


class Summary:
    def __init__(self, results: Results) -> None:
        self.results, sweep = results, results.sweep
        self.benchmark, self.is_stated = sweep.benchmark, sweep.is_stated
        self.is_synthetic = sweep.university["synthetic"]
        self.rsd_order, self.custom_measures = (
            sweep.flat_settings["rsd_order"],
            sweep.custom_measures,
        )
        self.is_inferred = sweep.conventions == "inferred"
        self._series: dict[tuple[Cell, str, str, int | None], BySeed] = {}
        metrics, largest = (
            results.metrics.sort_values("seed", kind="stable"),
            sweep.largest_schedule,
        )
        seed, value = metrics["seed"].to_numpy(), metrics["value"].to_numpy()
        keys = [*AXES, "mechanism", "metric", "year"]
        groups: dict[Any, Any] = metrics.groupby(keys, dropna=False).indices
        for (*axes, mechanism, metric, year), rows in groups.items():
            cell = _cell_of(tuple(None if pd.isna(own) else own for own in axes), largest)
            key = (cell, mechanism, metric, None if pd.isna(year) else int(year))
            self._series[key] = dict(zip(seed[rows].tolist(), value[rows].tolist(), strict=True))
        present = {key[:2] for key in self._series}
        names = [*LABELS, *sorted({name for _, name in present} - LABELS.keys())]
        self.names = CellNames({cell for cell, _ in present}, largest, sweep.conventions)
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
        return {metric for own, _, metric, _ in self._series if own == cell}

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
            first = self.years[0]
            gains = [
                self.gap(cell, mechanism, self.benchmark, "seats_filled", y) for y in (None, first)
            ]
            return minus(*gains)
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
        store, series = self.results.sweep.results, defaultdict[Any, BySeed](dict)
        parts = defaultdict(list)
        for part in sorted(set(self.results.parts) & set(store.parts("utilities"))):
            parts[seed_of(part)].append(part)
        for own in parts.values():
            utility: dict[str, Any] = {}
            for part in own:
                rows = store.read_part("utilities", part, ["year", "utility"])
                # Each mechanism has a block of rows, with the students in the same order.
                cell, seed, names = job_of(about(rows.schema))
                blocks = rows["utility"].to_numpy().reshape(len(names), -1)
                utility |= zip(names, blocks, strict=True)
            year_of = rows["year"].to_numpy()[: blocks.shape[1]]
            for rival in utility.keys() - {"pmp"} if "pmp" in utility else ():
                prefers = preference(utility["pmp"], utility[rival])
                for year in None, *self.years:
                    among = prefers if year is None else prefers[year_of == year]
                    series[cell, rival, year][seed] = 100 * float(among.mean())
        return dict(series)

    def estimate(
        self, cell: Cell, mechanism: str, metric: str, year: int | None = None
    ) -> Estimate:
        return Estimate.of(self.by_seed(cell, mechanism, metric, year).values())

    def having(self, cell: Cell, metric: str) -> list[str]:
        return [name for name in self.mechanisms(cell) if self.by_seed(cell, name, metric)]

    def rivals(self, cell: Cell) -> list[str]:
        """The mechanisms that are compared with the benchmark."""
        return [name for name in self.mechanisms(cell) if name != self.benchmark]

    def numbered(self, cell: Cell, mechanism: str, pattern: str, first: int) -> list[int]:
        """The n from `first` for which a metric such as `envy_{}_pct` exists."""
        return list(
            takewhile(lambda n: self.by_seed(cell, mechanism, pattern.format(n)), count(first))
        )

    def seeds(self, cell: Cell) -> int:
        return max(len(self.by_seed(cell, name, "solve_seconds")) for name in self.mechanisms(cell))


@cache
def _cell_of(values: tuple[Any, ...], largest_schedule: int | None) -> Cell:
    """From a row's columns, in which a whole number may have become a float."""
    typed = zip(AXES.values(), values, strict=True)
    plain: list[Any] = [None if value is None else axis.kind(value) for axis, value in typed]
    return Cell(*plain).plain(largest_schedule)
