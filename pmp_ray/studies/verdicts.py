"""A claim of the paper, and how a sweep's results judge it.

A claim is made of parts, each of which says that some quantity, paired by seed, is above zero,
below it, or exactly zero. In one university, it holds if every part's 95% interval says so, and
fails if any says the opposite. Over the ensemble, each university is judged by its own means.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pmp_ray.sweeps.estimate import BySeed, Estimate, university_means

VERDICTS = ("fails", "mixed", "unclear", "holds")  # the worst first


@dataclass(frozen=True)
class Part:
    """One quantity of a claim, with the sign that the paper claims for it."""

    label: str
    estimate: Estimate
    direction: int  # claimed: 1 above zero, -1 below it, 0 exactly zero
    by_university: Mapping[str, float] = field(default_factory=dict)  # its means, in the ensemble

    @classmethod
    def of(cls, words: Iterable[str], values: BySeed, direction: int) -> "Part":
        return cls(", ".join(words), Estimate.over(values), direction, university_means(values))

    def is_true_of(self, value: float) -> bool:
        """Whether this value has the claimed sign."""
        return value == 0 if self.direction == 0 else self.direction * value > 0

    @property
    def holds_in(self) -> set[str]:
        """The universities whose mean has the claimed sign."""
        return {name for name, mean in self.by_university.items() if self.is_true_of(mean)}

    @property
    def verdict(self) -> str:
        if self.by_university:
            return _by_count(len(self.holds_in), len(self.by_university))
        if self.direction == 0:
            return "holds" if self.estimate.mean == 0 else "fails"
        low, high = sorted(
            (self.direction * self.estimate.low, self.direction * self.estimate.high)
        )
        if low > 0:
            return "holds"
        if high <= 0:
            return "fails"
        return "unclear"


@dataclass(frozen=True)
class Claim:
    """A sentence of the paper, with the parts that must all hold for it to be true."""

    source: str
    text: str
    quantity: str
    parts: list[Part]
    between: str = ""  # if it is about the two ends of a range: what happens on the way
    spelt_out: str = ""  # if `text`, by which programs find it, leans on the claim before

    @property
    def sentence(self) -> str:
        """The claim in words that can stand alone."""
        return self.spelt_out or self.text

    @property
    def weakest(self) -> Part:
        """The part with the worst verdict; among those, the one least in the claimed direction."""
        return min(
            self.parts,
            key=lambda part: (
                VERDICTS.index(part.verdict),
                len(part.holds_in),
                part.direction * part.estimate.mean,
            ),
        )

    @property
    def universities(self) -> set[str]:
        """The ensemble's universities that have results for every part."""
        return set.intersection(*(set(part.by_university) for part in self.parts))

    @property
    def holds_in(self) -> set[str]:
        """The ensemble's universities in which every part holds."""
        return set.intersection(*(part.holds_in for part in self.parts))

    @property
    def holds_on_average(self) -> bool:
        """Whether every part's mean has the claimed sign."""
        return all(part.is_true_of(part.estimate.mean) for part in self.parts)

    @property
    def verdict(self) -> str:
        if self.universities:
            return _by_count(len(self.holds_in), len(self.universities))
        return self.weakest.verdict

    @property
    def parts_holding(self) -> int:
        return sum(part.verdict == "holds" for part in self.parts)


def _by_count(holding: int, universities: int) -> str:
    """The verdict on something that holds in so many of the universities."""
    if holding == universities:
        return "holds"
    return "mixed" if holding else "fails"
