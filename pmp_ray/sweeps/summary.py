"""A sweep's metrics, seed by seed. Every number in a report comes through here."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from itertools import count, takewhile
from typing import Any

from numpy.typing import NDArray

from pmp_ray.arrays import Floats
from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Job
from pmp_ray.measures.facts import preference
from pmp_ray.mechanisms.registry import LABELS
from pmp_ray.storage.arrow_files import about
from pmp_ray.sweeps.cell_names import CellNames
from pmp_ray.sweeps.estimate import BySeed, Estimate, SeedKey, minus
from pmp_ray.sweeps.records import job_of, seed_of
from pmp_ray.sweeps.results import Results
from pmp_ray.sweeps.series import NAME_COLUMNS, CellSeries, series_by_cell

MOST_HEAD_TO_HEAD = 2_000  # markets, for each of which every student's utility must be read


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
        self.is_fitted_to_prices = sweep.manifest["fitted_to_prices"]
        # What an estimate's `low` to `high` is called.
        self.interval = "spread over universities" if sweep.universities else "95% interval"
        files = sweep.results.read_parts("metrics", results.parts, [*NAME_COLUMNS, "value"])
        self._series = series_by_cell(files)
        # Those of the ensemble's that have results so far.
        self.universities = sorted(
            set().union(*(series.universities for series in self._series.values()))
        )
        stored = [(cell, *name) for cell, series in self._series.items() for name in series.row_of]
        present = {(cell, mechanism) for cell, mechanism, _, _ in stored}
        largest_schedule = sweep.largest_schedule
        names = [*LABELS, *sorted({name for _, name in present} - LABELS.keys())]
        self.custom_mechanisms = [
            name for name in {*names, self.benchmark} if sweep.is_custom(name)
        ]
        self.names = CellNames({cell for cell, _ in present}, largest_schedule, sweep.conventions)
        self.cells = self.names.main_first()
        self.years = sorted({year for *_, year in stored if year is not None})
        self._mechanisms = {
            cell: [name for name in names if (cell, name) in present] for cell in self.cells
        }

    def __getstate__(self) -> dict[str, Any]:
        # A worker that draws figures needs no folder, and no student's utility.
        return vars(self) | {"results": None, "_stated_utilities": {}}

    def mechanisms(self, cell: Cell) -> list[str]:
        return self._mechanisms.get(cell, [])

    def metrics(self, cell: Cell) -> set[str]:
        return {metric for _, metric, _ in self._of(cell).row_of}

    def _of(self, cell: Cell) -> CellSeries:
        return self._series.get(cell) or CellSeries()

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
        return self._of(cell).by_seed((mechanism, metric, year))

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
        series: dict[tuple[Cell, str, int | None], BySeed] = defaultdict(dict)
        for cell, seed, year_of, utility in self._utilities():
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

    def utilities(self, cell: Cell, mechanism: str) -> dict[int, Floats]:
        """Each student's utility by seed. Only on stated preferences is she the same in each."""
        return self._stated_utilities.get((cell, mechanism), {})

    @cached_property
    def _stated_utilities(self) -> dict[tuple[Cell, str], dict[int, Floats]]:
        by_seed: dict[tuple[Cell, str], dict[int, Floats]] = defaultdict(dict)
        for cell, seed, _, utility in self._utilities() if self.is_stated else ():
            for mechanism, of_students in utility.items():
                by_seed[cell, mechanism][seed] = of_students
        return dict(by_seed)

    def _utilities(self) -> Iterator[tuple[Cell, int, NDArray[Any], dict[str, Floats]]]:
        """Each market's cell and seed, the students' years, and each mechanism's utilities."""
        store = self.results.sweep.results
        parts_by_seed = defaultdict(list)
        for part in sorted(set(self.results.parts) & set(store.parts("utilities"))):
            parts_by_seed[seed_of(part)].append(part)
        # By the seed's number, so that every cell gets its share.
        earliest = sorted(parts_by_seed, key=lambda name: int(name.rpartition("seed")[2]))
        for parts in map(parts_by_seed.__getitem__, earliest[:MOST_HEAD_TO_HEAD]):
            utility: dict[str, Floats] = {}
            for part in parts:
                rows = store.read_part("utilities", part, ["year", "utility"])
                # Each mechanism has a block of rows, with the students in the same order.
                cell, seed, names = job_of(about(rows.schema))
                blocks = rows["utility"].to_numpy().reshape(len(names), -1)
                utility |= zip(names, blocks, strict=True)
            yield cell, seed, rows["year"].to_numpy()[: blocks.shape[1]], utility

    def estimate(
        self, cell: Cell, mechanism: str, metric: str, year: int | None = None
    ) -> Estimate:
        stored = self._of(cell).values((mechanism, metric, year))
        if len(stored) and not self.universities:
            return Estimate.of(stored)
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

    def count_finished(self, jobs: Iterable[Job]) -> int:
        """How many of these jobs have results for all of their mechanisms."""
        finished = cache(lambda cell, name: self.by_seed(cell.pooled, name, "solve_seconds"))
        return sum(
            all(SeedKey(seed, cell.university) in finished(cell, name) for name in mechanisms)
            for cell, seed, mechanisms in jobs
        )

    def seeds(self, cell: Cell) -> int:
        """The most seeds that any mechanism has finished in this cell."""
        return max(len(self.by_seed(cell, name, "solve_seconds")) for name in self.mechanisms(cell))
