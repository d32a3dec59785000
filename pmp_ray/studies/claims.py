"""The paper's qualitative claims, section by section. `verdicts.py` says how each is judged."""

from collections.abc import Iterable, Iterator

from pmp_ray.engine.cell import PRIORITIES, Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.studies.comparison import BENCHMARK
from pmp_ray.studies.robustness_claims import robustness_claims
from pmp_ray.studies.verdicts import Claim, Part
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.sweeps.estimate import BySeed, minus
from pmp_ray.sweeps.summary import Summary

MAIN, DEPARTMENT = Cell(), Cell("department_first")
YEARS = (1, 2, 3, 4)
ALL = (None,)  # all years together
DA = ("da_stb", "da_mtb")
DA_RESERVES = ("da_reserves_stb", "da_reserves_mtb")
ACEEI = ("aceei", "aceei_kludgy")
NET = "net_preference_pct"
SPREAD = "utility_sd_change_pct"
VIOLATED = "priority_violation_pct"


def claims(summary: Summary) -> list[Claim]:
    """The paper's claims for which the sweep has every part."""
    stated = _Claims(summary)
    every = [
        *stated.main(),
        *stated.alternatives(),
        *stated.department_first(),
        *robustness_claims(summary),
        *stated.coarser_priorities(),
    ]
    return [claim for claim in every if all(part.estimate.seeds for part in claim.parts)]


class _Claims:
    """Builds the claims from a sweep's results, with a method for each section of the paper."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary

    def sign(
        self,
        direction: int,
        metric: str,
        names: Iterable[str],
        years: Iterable[int | None] = ALL,
        cell: Cell = MAIN,
        level: float = 0,
    ) -> list[Part]:
        """A part for each mechanism and year: its metric less `level` has the sign `direction`."""
        return [
            Part.of(
                [label(name), year_label(year)],
                {
                    seed: value - level
                    for seed, value in self.summary.by_seed(cell, name, metric, year).items()
                },
                direction,
            )
            for name in names
            for year in years
        ]

    def versus(
        self,
        direction: int,
        metric: str,
        first: str,
        others: Iterable[str],
        years: Iterable[int | None] = ALL,
        cell: Cell = MAIN,
    ) -> list[Part]:
        """Parts which claim that `first`'s metric less each other's has the sign `direction`."""
        return [
            Part.of(
                [f"{label(first)} less {label(other)}", year_label(year)],
                self.summary.gap(cell, first, other, metric, year),
                direction,
            )
            for other in others
            for year in years
        ]

    def deep_envy(self, names: Iterable[str], cell: Cell = MAIN) -> list[Part]:
        """Parts which claim that nobody envies by two to five courses under these mechanisms."""
        return [
            part
            for degree in range(2, 6)
            for part in self.sign(0, f"envy_{degree}_pct", names, cell=cell)
        ]

    def main(self) -> Iterator[Claim]:
        source = "Section 4.3"
        points = "net preference, points"
        gain = "changed_utility_gain_pct"
        yield Claim(
            source, "More students prefer PMP than prefer RSD.", points, self.sign(1, NET, ["pmp"])
        )
        yield Claim(
            source,
            "First-year students lean to RSD over PMP and both DAs.",
            points,
            self.sign(-1, NET, ["pmp", *DA], [1]),
        )
        yield Claim(
            source,
            "After the first year, students get more seats under PMP.",
            "seats",
            self.sign(1, "senior_seats_gained", ["pmp"]),
        )
        direct = [
            Part.of([label(name), year_label(year)], self.summary.head_to_head(MAIN, name, year), 1)
            for name in DA
            for year in YEARS
        ]
        yield Claim(
            source, "In each year, more students prefer PMP than prefer either DA.", points, direct
        )
        yield Claim(
            source,
            "PMP raises the utility of those who change, in each year.",
            "gain, %",
            self.sign(1, gain, ["pmp"], YEARS),
        )
        yield Claim(
            source,
            "Both DAs lower the utility of first-years who change.",
            "gain, %",
            self.sign(-1, gain, DA, [1]),
        )
        yield Claim(
            source,
            "Among those who change, DA-STB gains the most in years 3 and 4.",
            "points",
            self.versus(1, gain, "da_stb", ["pmp", "da_mtb"], [3, 4]),
        )
        yield Claim(
            source,
            "PMP has the highest mean utility of the four, in each year.",
            "utility",
            self.versus(1, "mean_utility", "pmp", [BENCHMARK, *DA], YEARS),
        )
        yield Claim(
            source,
            "PMP and DA-MTB narrow the spread of utility in each year.",
            "change, %",
            self.sign(-1, SPREAD, ["pmp", "da_mtb"], YEARS),
        )
        yield Claim(
            source,
            "DA-STB narrows it in years 1 to 3.",
            "change, %",
            self.sign(-1, SPREAD, ["da_stb"], [1, 2, 3]),
            spelt_out="DA-STB narrows the spread of utility in years 1 to 3.",
        )
        yield Claim(
            source,
            "PMP narrows it the most, in each year.",
            "points",
            self.versus(-1, SPREAD, "pmp", DA, YEARS),
            spelt_out="PMP narrows the spread of utility the most, in each year.",
        )
        yield Claim(
            source,
            "Under PMP, nobody envies by more than one course.",
            "students, %",
            self.deep_envy(["pmp"]),
        )
        yield Claim(
            source,
            "Fewer students envy under PMP than under RSD or either DA.",
            "points",
            self.versus(-1, "envy_pct", "pmp", [BENCHMARK, *DA]),
        )
        yield Claim(
            source,
            "PMP and both DAs violate no priority; RSD does.",
            "students, %",
            self.sign(0, VIOLATED, ["pmp", *DA]) + self.sign(1, VIOLATED, [BENCHMARK]),
        )

    def alternatives(self) -> Iterator[Claim]:
        source, points = "Appendix D.2", "net preference, points"
        yield Claim(
            source,
            "More students prefer RSD than DA with minority reserves.",
            points,
            self.sign(-1, NET, DA_RESERVES),
        )
        yield Claim(
            source,
            "Under DA with minority reserves, over 40% have a priority violation.",
            "points above 40",
            self.sign(1, VIOLATED, DA_RESERVES, level=40),
        )
        yield Claim(
            source,
            "Over half prefer optimal reserves to actual ones.",
            "points above 50",
            self.sign(1, "prefer_benchmark_pct", ["rsd_actual"], level=50),
        )
        yield Claim(
            source,
            "More students prefer A-CEEI, plain or kludgy, than prefer RSD.",
            points,
            self.sign(1, NET, ACEEI),
        )
        yield Claim(
            source,
            "Years 1 and 2 lean to A-CEEI, and years 3 and 4 to RSD.",
            points,
            self.sign(1, NET, ACEEI, [1, 2]) + self.sign(-1, NET, ACEEI, [3, 4]),
        )
        yield Claim(
            source,
            "A-CEEI and PS narrow the spread of utility in each year.",
            "change, %",
            self.sign(-1, SPREAD, [*ACEEI, "ps_reserves"], YEARS),
        )
        yield Claim(
            source,
            "Under A-CEEI, over 95% have no envy.",
            "points above 95",
            self.sign(1, "envy_0_pct", ACEEI, level=95),
        )
        yield Claim(
            source,
            "A-CEEI and PS violate more priorities than RSD.",
            "points",
            self.versus(-1, VIOLATED, BENCHMARK, [*ACEEI, "ps_reserves"]),
        )
        yield Claim(
            source,
            "After the first year, more students prefer RSD than PS.",
            points,
            self.sign(-1, NET, ["ps_reserves"], [2, 3, 4]),
        )
        yield Claim(
            source,
            "PMP solves faster than A-CEEI.",
            "seconds",
            self.versus(-1, "solve_seconds", "pmp", ACEEI),
        )

    def department_first(self) -> Iterator[Claim]:
        source, points = "Appendix D.3", "net preference, points"
        yield Claim(
            source,
            "With departments first, more prefer PMP, DA and A-CEEI than RSD.",
            points,
            self.sign(1, NET, ["pmp", *DA, *ACEEI], cell=DEPARTMENT),
        )
        yield Claim(
            source,
            "With departments first, more prefer RSD than PS.",
            points,
            self.sign(-1, NET, ["ps_reserves"], cell=DEPARTMENT),
        )
        gain = "changed_utility_gain_pct"
        parts = self.sign(1, gain, ["pmp", *DA], [1, 2], DEPARTMENT)
        parts += self.sign(-1, gain, ["pmp", *DA], [3, 4], DEPARTMENT)
        yield Claim(
            source,
            "With departments first, PMP and DA help years 1–2 and harm 3–4.",
            "gain, %",
            parts,
        )
        parts = self.deep_envy(["pmp", *ACEEI], DEPARTMENT)
        parts += self.sign(0, VIOLATED, ["pmp", *DA], cell=DEPARTMENT)
        yield Claim(
            source,
            "With departments first, the bounds on envy and violations remain.",
            "students, %",
            parts,
        )

    def coarser_priorities(self) -> Iterator[Claim]:
        by_seed = self.summary.by_seed
        steps = [
            ("year_first", "year_only"),
            ("department_first", "department_only"),
            ("year_only", "none"),
            ("department_only", "none"),
        ]

        def advantage(priority: str, metric: str) -> BySeed:
            """PMP's lead over RSD under this priority. For envy, that is RSD's less PMP's."""
            if metric == "envy_pct":
                return self.summary.gap(Cell(priority), BENCHMARK, "pmp", metric)
            return by_seed(Cell(priority), "pmp", metric)

        for text, metric in (
            ("Coarser priorities raise the envy that PMP removes from RSD.", "envy_pct"),
            ("Coarser priorities raise PMP's net preference over RSD.", NET),
            ("Coarser priorities raise PMP's utility gain over RSD.", "utility_gain_pct"),
        ):
            parts = [
                Part.of(
                    [f"{PRIORITIES[coarse]} less {PRIORITIES[fine].lower()}"],
                    minus(advantage(coarse, metric), advantage(fine, metric)),
                    1,
                )
                for fine, coarse in steps
            ]
            yield Claim("Section 5", text, "points", parts)
