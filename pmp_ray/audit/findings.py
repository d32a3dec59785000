"""What an audit returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, SupportsIndex

from pmp_ray.market.market import Market


class Finding(NamedTuple):
    """One fault that an audit found, with the student and the course that it concerns, if any."""

    student: str | None
    course: str | None
    problem: str

    def __str__(self) -> str:
        names = [("student", self.student), ("course", self.course)]
        who = ", ".join(f'{kind} "{name}"' for kind, name in names if name is not None)
        return f"{who}: {self.problem}." if who else f"{self.problem}."


# A claim, and whatever contradicts it.
Check = tuple[str, Iterable[Finding]]


@dataclass(frozen=True)
class Audit:
    """Each claim that was checked, with the findings against it."""

    checks: dict[str, list[Finding]]

    @property
    def findings(self) -> list[Finding]:
        return [finding for findings in self.checks.values() for finding in findings]

    @property
    def passed(self) -> bool:
        return not self.findings


def about_entry(market: Market, entry: SupportsIndex, problem: str) -> Finding:
    student, course = market.entries.student[entry], market.entries.course[entry]
    return Finding(market.student_names[student], market.course_names[course], problem)


def about_student(market: Market, student: SupportsIndex, problem: str) -> Finding:
    return Finding(market.student_names[int(student)], None, problem)


def about_course(market: Market, course: SupportsIndex, problem: str) -> Finding:
    return Finding(None, market.course_names[int(course)], problem)
