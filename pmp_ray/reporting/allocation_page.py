"""The registrar's page, and the comparison of mechanisms over lotteries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.engine.sources import StatedSource
from pmp_ray.market.sections import offering_name
from pmp_ray.reporting import table_formats
from pmp_ray.reporting.course_rows import course_rows, seats_on_offer
from pmp_ray.reporting.custom_measures import decimals_for
from pmp_ray.reporting.estimate_tables import EstimateTable, rows_of
from pmp_ray.reporting.names import in_full, metric_label, number
from pmp_ray.reporting.pages import render
from pmp_ray.reporting.student_records import student_records
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.term.allocate import Allocator
from pmp_ray.term.notices import PLAY_MONEY
from pmp_ray.term.tables import TermTables
from pmp_ray.university.term import Term

MOST_NAMED = 20
_OUTSIDE_THE_MARKET = {
    "assigned": "Seats assigned beforehand",
    "offered": "Empty seats offered afterwards",
    "fill": "Seats filled for those with no form",
}
_COMPARED = (
    "prefer_mechanism_pct",
    "prefer_benchmark_pct",
    "envy_pct",
    "envy_2_pct",
    "priority_violation_pct",
    "seats_filled",
    "clearing_error",
)


def comparison_table(metrics: pd.DataFrame, allocator: Allocator) -> EstimateTable:
    """Each mechanism's main measures and the user's own, as means over the lotteries."""
    overall = metrics[metrics["year"].isna()]
    custom = list(allocator.engine.settings.custom_measure)
    compared = [*_COMPARED, *custom]

    def estimates(name: str) -> list[Estimate]:
        rows = overall[overall["mechanism"] == name]
        return [Estimate.of(rows["value"][rows["metric"] == metric]) for metric in compared]

    benchmark = metrics["benchmark"].iloc[0]
    title = f"Over {metrics['seed'].nunique()} lotteries, against {in_full(benchmark)}"
    columns = [metric_label(metric, benchmark) for metric in compared]
    rows = rows_of(overall["mechanism"].unique(), estimates)
    digits = [1, 1, 1, 1, 1, 0, 2]
    digits += [decimals_for(overall["value"][overall["metric"] == name]) for name in custom]
    note = " ".join(allocator.comparison_notes(benchmark))
    return EstimateTable("comparison", "", title, columns, rows, tuple(digits), note)


def headlines(result: TermTables) -> list[str]:
    """Sentences on what a registrar will hear about first, such as students with no seat."""
    summary, seats = result.summary, result.allocation
    lines = [
        f"Students with no seat: {summary['students_with_no_seat']:,}. Students who listed no "
        f"course: {summary['students_with_no_preference']:,}. Students who lack a required course: "
        f"{summary['students_lacking_a_required_course']:,}."
    ]
    counts = seats["how"].value_counts().to_dict() if "how" in seats else {}
    lines += [
        f"{heading}: {counts[how]:,}."
        for how, heading in _OUTSIDE_THE_MARKET.items()
        if how in counts
    ]
    named = {
        "Cancelled, under their minimum": [
            offering_name(offering["course"], offering["section"])
            for offering in summary.get("cancelled", ())
        ],
        "Under their minimum, but running for assigned students": summary.get(
            "running_below_min_capacity"
        ),
        "Students below their min_courses": summary.get("below_min_courses"),
    }
    for heading, names in named.items():
        if names:
            listed = "; ".join(names[:MOST_NAMED])
            if len(names) > MOST_NAMED:
                listed += f"; and {len(names) - MOST_NAMED:,} more in summary.json"
            lines.append(f"{heading}: {listed}.")
    for name in result.custom_measures:
        lines.append(
            f"Your measure {name}: {number(summary[name], decimals_for([summary[name]]))}."
        )
    changes = result.changes
    if changes is not None:
        gained = (changes["change"] == "gained").sum()
        lost = (changes["change"] == "lost").sum()
        lines.append(
            f"Students whose schedule changed: {changes['student'].nunique():,}. Seats gained: "
            f"{gained:,}, and lost: {lost:,}. changes.csv says why."
        )
    return lines


def allocation_page(
    source: StatedSource,
    result: TermTables,
    comparison: EstimateTable | None,
    manifest: Mapping[str, Any],
) -> str:
    term = source.term
    return render(
        "allocation.html",
        result=result,
        summary=result.summary,
        headlines=headlines(result),
        reading=source.reading,
        manifest=manifest,
        capacity=seats_on_offer(result),
        courses=course_rows(result),
        left_out=_left_out(result),
        play_money=PLAY_MONEY,
        by_year=_by_year(term, result),
        students=student_records(source, result),
        comparison=comparison,
        formats=table_formats,
    )


def _left_out(result: TermTables) -> dict[str, list[tuple[str, str]]]:
    """Under each heading, the students whom it is about, each with a remark."""
    term, shortfalls = result.source.as_read, result.shortfalls
    set_aside = set(result.reading.set_aside.get("student", []))

    def why_none(student: int) -> str:
        if term.students[student] in set_aside:
            return "form set aside"
        return "listed nothing" if shortfalls.lists_nothing[student] else ""

    return {
        "Students with no seat": [
            (term.students[student], why_none(student))
            for student in np.flatnonzero(shortfalls.load == 0).tolist()
        ],
        "Students who lack a required course": [
            (term.students[student], ", ".join(sorted(courses)))
            for student, courses in sorted(shortfalls.required_courses.items())
        ],
        "Students below their min_courses": [
            (student, "") for student in result.summary.get("below_min_courses", ())
        ],
    }


def _by_year(term: Term, result: TermTables) -> list[list[str]]:
    """The page's row for each year: its students, their mean courses and utility, and fairness."""
    sizes = np.bincount(term.reservations.year)
    courses = np.bincount(term.reservations.year, result.shortfalls.load)
    by_year = result.summary["by_year"].items()
    return [
        [
            f"Year {year}",
            number(int(size), 0),
            number(n_courses / size, 2),
            number(metrics["mean_utility"], 2),
            number(metrics["envy_pct"], 1),
            number(metrics["priority_violation_pct"], 1),
        ]
        for size, n_courses, (year, metrics) in zip(sizes, courses, by_year, strict=True)
    ]
