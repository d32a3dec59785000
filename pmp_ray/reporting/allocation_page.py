"""The registrar's page, and the comparison of mechanisms over lotteries."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.audit.stored import course_names
from pmp_ray.measures.explanations import KEPT_OUT
from pmp_ray.randomness import NamedSeed
from pmp_ray.reporting import table_formats
from pmp_ray.reporting.estimates import Estimate, EstimateTable, rows_of
from pmp_ray.reporting.names import in_full, metric_label, number
from pmp_ray.reporting.pages import render
from pmp_ray.sweeps.sources import StatedSource
from pmp_ray.term.allocated_term import AllocatedTerm
from pmp_ray.university.term import Term

MOST_WANTED = 20
TICKET_SHOWN = 12  # of its 64 characters
REASONS = {
    "no_seats": "No seats",
    "below_cutoff": "Priority",
    "over_budget": "Your budget",
    "reserved": "Reserved",
    "full": "Full",
    "other_section": "Another section",
    "clash": "A clash",
    "course_limit": "Your course limit",
    "credit_limit": "Your credit limit",
    "substitute": "A substitute",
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


def comparison_table(metrics: pd.DataFrame) -> EstimateTable:
    overall = metrics[metrics["year"].isna()]

    def estimates(name: str) -> list[Estimate]:
        own = overall[overall["mechanism"] == name]
        return [Estimate.of(own["value"][own["metric"] == metric]) for metric in _COMPARED]

    benchmark = metrics["benchmark"].iloc[0]
    title = f"Over {metrics['seed'].nunique()} lotteries, against {in_full(benchmark)}"
    columns = [metric_label(metric, benchmark) for metric in _COMPARED]
    rows = rows_of(overall["mechanism"].unique(), estimates)
    return EstimateTable("comparison", "", title, columns, rows, (1, 1, 1, 1, 1, 0, 2))


def left_out(summary: Mapping[str, Any]) -> str:
    return (
        f"Students with no seat: {summary['students_with_no_seat']:,}, of whom "
        f"{summary['students_with_no_preference']:,} listed no course. Students who lack a "
        f"required course: {summary['students_lacking_a_required_course']:,}."
    )


def allocation_page(
    source: StatedSource,
    result: AllocatedTerm,
    comparison: EstimateTable | None,
    manifest: Mapping[str, Any],
) -> str:
    term = source.term
    return render(
        "allocation.html",
        result=result,
        summary=result.summary,
        left_out=left_out(result.summary),
        reading=source.reading,
        manifest=manifest,
        capacity=int(term.capacity.clip(max=len(term.students)).sum()),
        most_wanted=_most_wanted(result),
        by_year=_by_year(term, result),
        students=_students(source, result),
        comparison=comparison,
        formats=table_formats,
    )


def _most_wanted(result: AllocatedTerm) -> list[list[str]]:
    refused = result.explanations[result.explanations["reason"].isin(set(KEPT_OUT) - {"no_seats"})]
    counts = pd.Series(course_names(refused), dtype=object).value_counts()
    courses = result.prices.assign(
        name=course_names(result.prices), cutoff=result._cutoffs_in_words()
    )
    courses["refused"] = courses["name"].map(counts).fillna(0)
    top = courses[courses["refused"] > 0].sort_values("refused", ascending=False, kind="stable")
    return [
        [
            row["name"],
            *(number(row[key], 0) for key in ("refused", "capacity", "enrolled")),
            row["cutoff"],
            number(row["cutoff_price"], 2),
        ]
        for row in top.head(MOST_WANTED).to_dict("records")
    ]


def _by_year(term: Term, result: AllocatedTerm) -> list[list[str]]:
    sizes = np.bincount(term.reservations.year)
    return [
        [
            f"Year {year}",
            number(size, 0),
            number(own["seats_filled"] / size, 2),
            number(own["mean_utility"], 2),
            number(own["envy_pct"], 1),
            number(own["priority_violation_pct"], 1),
        ]
        for size, (year, own) in zip(sizes, result.summary["by_year"].items(), strict=True)
    ]


def _students(source: StatedSource, result: AllocatedTerm) -> dict[str, Any]:
    """What the page's search shows. Repeated text is stored once, and referred to by number."""
    texts: dict[str, int] = {}
    term, seed = source.term, NamedSeed(result.summary["seed"])

    def ticket(student: str) -> str:
        return seed.ticket(student)[:TICKET_SHOWN] if source.lottery == "identifier" else ""

    def coded(text: str) -> int:
        return texts.setdefault(text, len(texts))

    holds, lacks = defaultdict(list), defaultdict(list)
    seats, answers = (
        result.allocation,
        result.explanations.sort_values("preferred", ascending=False, kind="stable"),
    )
    for student, name, price in zip(
        seats["student"], course_names(seats), seats["price"], strict=True
    ):
        holds[student].append([coded(name), coded(number(price, 2))])
    columns = (answers[key].tolist() for key in ("student", "preferred", "reason", "detail"))
    for name, student, preferred, reason, detail in zip(
        course_names(answers), *columns, strict=True
    ):
        lacks[student].append(
            [coded(text) for text in (name, "Yes" if preferred else "No", REASONS[reason], detail)]
        )
    rows = [
        [
            student,
            term.years[year],
            int(lottery),
            ticket(student),
            number(budget, 2),
            holds[student],
            lacks[student],
        ]
        for (student, lottery, budget), year in zip(
            result.budgets.itertuples(index=False), term.reservations.year, strict=True
        )
    ]
    return {"texts": list(texts), "rows": rows}
