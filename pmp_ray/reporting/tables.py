"""The results tables of section 4 and appendix D, for any cell."""

from collections.abc import Iterator

from pmp_ray.engine.cell import Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.custom_measures import custom_tables
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable, rows_of
from pmp_ray.reporting.incentives import METRICS, incentive_tables
from pmp_ray.reporting.names import in_short, metric_label
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import MOST_HEAD_TO_HEAD, Summary


def cell_tables(summary: Summary, cell: Cell) -> list[EstimateTable]:
    """All of the cell's tables that have a row, in the order of the page."""
    tables = _CellTables(summary, cell)
    every = [
        *tables.preferences(),
        *tables.utility(),
        *tables.fairness(),
        *tables.prices(),
        *tables.solver(),
        *incentive_tables(summary, cell),
        *custom_tables(summary, cell),
        tables.others(),  # last, since it has what the tables above have left out
    ]
    return [table for table in every if table.rows]


class _CellTables:
    """Makes one cell's tables, topic by topic, and remembers which metrics they have shown."""

    def __init__(self, summary: Summary, cell: Cell) -> None:
        self.summary, self.cell = summary, cell
        self.all = summary.mechanisms(cell)
        self.rivals = summary.rivals(cell)
        self.benchmark = in_short(summary.benchmark)
        # The metrics that some table has.
        self._shown = set(METRICS)
        self._shown.update(summary.custom_measures)
        self.years = [None, *summary.years]
        self.year_labels = [year_label(year) for year in self.years]

    def _estimate(self, mechanism: str, metric: str, year: int | None = None) -> Estimate:
        """The metric's estimate. The metric then counts as shown."""
        self._shown.add(metric)
        return self.summary.estimate(self.cell, mechanism, metric, year)

    def _labels(self, metrics: list[str]) -> list[str]:
        return [metric_label(metric, self.summary.benchmark) for metric in metrics]

    def _years(self, mechanism: str, metric: str) -> list[Estimate]:
        return [self._estimate(mechanism, metric, year) for year in self.years]

    def _by_year(
        self,
        metric: str,
        topic: str,
        title: str,
        mechanisms: list[str],
        digits: int = 1,
        note: str = "",
    ) -> EstimateTable:
        """A table of one metric, with a row for each mechanism and a column for each year."""
        rows = rows_of(mechanisms, lambda name: self._years(name, metric))
        return EstimateTable(
            metric.removesuffix("_pct"), topic, title, self.year_labels, rows, (digits,), note
        )

    def _by_metric(self, mechanisms: list[str], metrics: list[str]) -> list[EstimateRow]:
        """A row for each mechanism, with a column for each metric over all years."""
        return rows_of(
            mechanisms,
            lambda name: [self._estimate(name, metric) for metric in metrics],
        )

    def preferences(self) -> Iterator[EstimateTable]:
        topic = "preferences"
        for metric, title, note in (
            (
                "prefer_mechanism_pct",
                f"Students who prefer the mechanism to {self.benchmark} (%)",
                "A year's number is a share of that year.",
            ),
            ("prefer_benchmark_pct", f"Students who prefer {self.benchmark} (%)", ""),
            ("indifferent_pct", "Students who are indifferent (%)", ""),
            (
                "net_preference_pct",
                "Net preference for the mechanism (percentage points)",
                f"Those who prefer it less those who prefer {self.benchmark}, paired by seed.",
            ),
        ):
            yield self._by_year(metric, topic, title, self.rivals, note=note)
        rows = rows_of(
            self.rivals,
            lambda name: [
                Estimate.over(self.summary.head_to_head(self.cell, name, year))
                for year in self.years
            ],
        )
        title = "Net preference for PMP over each other mechanism (percentage points)"
        note = f"Over at most the sweep's first {MOST_HEAD_TO_HEAD:,} markets."
        yield EstimateTable("head_to_head", topic, title, self.year_labels, rows, note=note)
        yield self._by_year(
            "changed_schedules",
            topic,
            f"Students whose schedule differs from {self.benchmark}'s",
            self.rivals,
            0,
        )

    def utility(self) -> Iterator[EstimateTable]:
        titles = {
            "changed_utility_gain_pct": (
                "Gain in mean utility among students whose schedule changes (%)"
            ),
            "utility_gain_pct": "Gain in mean utility among all students (%)",
            "utility_sd_change_pct": "Change in the standard deviation of utility (%)",
        }
        for metric, title in titles.items():
            yield self._by_year(metric, "utility", title, self.rivals, 2)
        yield self._by_year("mean_utility", "utility", "Mean utility", self.all, 3)
        yield self._by_year("seats_filled", "utility", "Seats filled", self.all, 0)

    def fairness(self) -> Iterator[EstimateTable]:
        degrees = self.summary.numbered(self.cell, self.all[0], "envy_{}_pct", 0)
        yield EstimateTable(
            "envy",
            "fairness",
            "Students by their degree of schedule envy (%)",
            [_courses(degree) for degree in degrees],
            self._by_metric(self.all, [f"envy_{degree}_pct" for degree in degrees]),
            (1, 1, 2, 2, 3),
            f"Toward students of weakly lower priority in {courses_compared(self.summary)}.",
        )
        title = "Students with any envy, by priority in the envied student's courses alone (%)"
        note = "As in the footnote to Theorem 4."
        yield self._by_year("envy_held_pct", "fairness", title, self.all, note=note)
        title = "Students with a priority violation (%)"
        yield self._by_year("priority_violation_pct", "fairness", title, self.all)
        metrics = ["envy_pct", "priority_violation_pct"]
        rows = rows_of(
            self.rivals,
            lambda name: [
                Estimate.over(self.summary.gap(self.cell, name, self.summary.benchmark, metric))
                for metric in metrics
            ],
        )
        title = f"Difference from {self.benchmark} (percentage points)"
        columns = ["Any envy", "Priority violation"]
        yield EstimateTable(
            "fairness_gap", "fairness", title, columns, rows, note="Paired by seed."
        )

    def prices(self) -> Iterator[EstimateTable]:
        summary, cell = self.summary, self.cell
        for name in summary.having(cell, "cutoff_1_pct"):
            rows = [
                EstimateRow(
                    f"Level {level}",
                    [self._estimate(name, f"cutoff_{level}_{what}") for what in ("pct", "price")],
                    name,
                )
                for level in summary.numbered(cell, name, "cutoff_{}_pct", 1)
            ]
            columns = ["Courses (%)", "Mean price at the cutoff"]
            title = f"{label(name)}: cutoff levels of priority and their prices"
            yield EstimateTable(f"cutoffs_{name}", "prices", title, columns, rows, (1, 2))
            rows = [
                EstimateRow(
                    _courses(count),
                    self._years(name, f"paid_for_{count}_pct"),
                    name,
                )
                for count in summary.numbered(cell, name, "paid_for_{}_pct", 0)
            ]
            title = f"{label(name)}: students by the number of courses that they pay for (%)"
            yield EstimateTable(f"paid_for_{name}", "prices", title, self.year_labels, rows, (2,))

    def solver(self) -> Iterator[EstimateTable]:
        markets = self.summary.having(self.cell, "clearing_error")
        metrics = [
            "exact",
            "converged",
            "uncontested",
            "clearing_error",
            "solver_rounds",
            "budget_shift",
            "solve_seconds",
        ]
        columns = self._labels(metrics)
        rows = self._by_metric(markets, metrics)
        yield EstimateTable(
            "solver", "solver", "How the markets cleared", columns, rows, (2, 2, 2, 1, 0, 4, 3)
        )
        rows = self._by_metric(markets, [f"over_enrolled_{seats}_pct" for seats in range(1, 6)])
        title = "Courses by seats above capacity (%)"
        columns = [f"≥ {seats}" for seats in range(1, 6)]
        yield EstimateTable("over_enrolment", "solver", title, columns, rows, (2,))
        metrics = ["net_preference_pct", "utility_gain_pct", "envy_pct", "seats_filled"]
        rows = rows_of(
            markets,
            lambda name: [
                Estimate.over(self.summary.gap(self.cell, name, f"{name}_paper", metric))
                for metric in metrics
            ],
        )
        title = "The exact solver less the paper's"
        columns = self._labels(metrics)
        yield EstimateTable(
            "solver_gap", "solver", title, columns, rows, (2, 2, 2, 0), "Paired by seed."
        )

    def others(self) -> EstimateTable:
        """Whatever no table so far has shown. A new measure appears here."""
        metrics = sorted(self.summary.metrics(self.cell) - self._shown)
        rows = self._by_metric(self.all, metrics)
        title = "Over all students"
        return EstimateTable("other_measures", "others", title, self._labels(metrics), rows, (2,))


def courses_compared(summary: Summary) -> str:
    """The courses in which this sweep's envy compares two students' priorities."""
    if summary.conventions.envy_by_footnote:
        return "the courses that the envied student holds"
    return "every course"


def _courses(count: int) -> str:
    return "1 course" if count == 1 else f"{count} courses"
