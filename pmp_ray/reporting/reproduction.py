"""What a sweep reproduces of the paper, and what it does not: in all, and section by section."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pmp_ray.engine.cell import AXES, PRIORITIES
from pmp_ray.reporting.exhibits import Exhibit, Exhibits
from pmp_ray.reporting.names import number
from pmp_ray.reporting.outline import ALTERNATIVES, MAIN_TEXT, SECTIONS, Section
from pmp_ray.studies import comparison
from pmp_ray.studies.claims import claims
from pmp_ray.studies.comparison import Comparison, Score
from pmp_ray.studies.verdicts import Claim
from pmp_ray.sweeps.summary import Summary

_CLAIMED = {1: "above zero", -1: "below zero", 0: "zero"}


class SectionResults(NamedTuple):
    """All that a sweep has for one of the paper's sections."""

    section: Section
    exhibits: list[Exhibit]
    claims: list[Claim]
    comparisons: list[Comparison]

    @property
    def coverage(self) -> tuple[int, int]:
        return comparison.coverage(self.comparisons)


@dataclass(frozen=True)
class Reproduction:
    """A sweep beside the paper. All is empty if the two cannot be compared."""

    summary: Summary
    claims: list[Claim]
    comparisons: list[Comparison]
    scores: list[Score]

    @classmethod
    def of(cls, summary: Summary) -> "Reproduction":
        if not comparison.is_comparable(summary):
            return cls(summary, [], [], [])
        compared = comparison.comparisons(summary)
        return cls(summary, claims(summary), compared, comparison.scores(summary, compared))

    @property
    def leads(self) -> bool:
        """Whether the report is first of all about the paper, and not about the user's question."""
        summary = self.summary
        of_the_paper = {*MAIN_TEXT, *ALTERNATIVES, summary.benchmark}
        for cell in summary.cells:
            has_its_axes = all(AXES[axis].of_the_paper for axis in cell.named)
            has_its_mechanisms = set(summary.mechanisms(cell)) <= of_the_paper
            if not (has_its_axes and has_its_mechanisms and cell.priority in PRIORITIES):
                return False
        return bool(self.claims) and summary.is_synthetic and not summary.custom_measures

    def sections(self, exhibits: Exhibits) -> list[SectionResults]:
        """The paper's sections for which the sweep has anything."""
        every = [
            SectionResults(
                section,
                exhibits.in_section(section),
                [claim for claim in self.claims if section.has(claim.source)],
                [row for row in self.comparisons if section.has(row.printed.source)],
            )
            for section in SECTIONS
        ]
        return [found for found in every if found.exhibits or found.claims or found.comparisons]

    def with_verdict(self, verdict: str) -> list[Claim]:
        return [claim for claim in self.claims if claim.verdict == verdict]

    @property
    def headline(self) -> str:
        holding = (
            f"{len(self.with_verdict('holds'))} of {len(self.claims)} claims of the paper hold"
        )
        if self.summary.universities:
            judged = min((len(claim.universities) for claim in self.claims), default=0)
            if judged < len(self.summary.results.sweep.universities):
                return f"{holding} in every university that has results so far"
            return f"{holding} in all {judged} universities"
        return f"{holding} here"

    @property
    def sentences(self) -> Iterator[str]:
        """The rest of the count of claims, and the mean gap to the paper's numbers."""
        failing = len(self.with_verdict("fails"))
        if self.summary.universities and self.claims:
            on_average = sum(claim.holds_on_average for claim in self.claims)
            yield (
                f"Of the others, {len(self.with_verdict('mixed'))} hold in some universities and "
                f"{failing} in none. For the mean over universities, {on_average} hold."
            )
        elif self.claims:
            unclear = len(self.with_verdict("unclear"))
            yield f"Of the others, {failing} fail and {unclear} cannot be told from these seeds."
        by_family = {score.family: score for score in self.scores}
        if overall := by_family.get(comparison.ALL_OUTCOMES):
            yield (
                f"Over {overall.outcomes} of its outcomes, the mean gap is "
                f"{number(overall.mean_gap, 1)} percentage points."
            )
        fitted, rest = by_family.get(comparison.FITTED), by_family.get(comparison.NOT_FITTED)
        if fitted and rest:
            yield (
                f"It is {number(fitted.mean_gap, 1)} over the {fitted.outcomes} that were fitted, "
                f"and {number(rest.mean_gap, 1)} over the other {rest.outcomes}."
            )
        if self.coverage:
            yield self.coverage

    @property
    def coverage(self) -> str:
        """How many of the paper's other outcomes the ensemble's spread covers. Empty elsewhere."""
        covered, tests = comparison.coverage(self.comparisons)
        if not (self.summary.universities and tests):
            return ""
        return (
            f"The spread over universities is no confidence interval: in all, it covers {covered} "
            f"of the paper's {tests} outcomes that were not fitted."
        )

    def frames(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """The name and the rows of each CSV file that has any."""
        idle = [] if self.summary.universities else ["covered"]  # only a spread is meant to cover
        if self.comparisons:
            yield "comparison.csv", comparison.comparison_frame(self.comparisons).drop(columns=idle)
        if self.scores:
            yield "scores.csv", pd.DataFrame(self.scores).drop(columns=idle)
        if self.claims:
            yield "claims.csv", pd.DataFrame(row for claim in self.claims for row in _rows(claim))


def _rows(claim: Claim) -> Iterator[dict[str, Any]]:
    """A row for each part of the claim."""
    for part in claim.parts:
        row = {
            "source": claim.source,
            "claim": claim.text,
            "verdict": claim.verdict,
            "part": part.label,
            "quantity": claim.quantity,
            "claimed": _CLAIMED[part.direction],
            **part.estimate._asdict(),
            "part_verdict": part.verdict,
        }
        if claim.between:
            row["between"] = claim.between
        if claim.universities:
            row["holds_in"] = len(claim.holds_in)
            row["universities"] = len(claim.universities)
            row["holds_on_average"] = claim.holds_on_average
        yield row
