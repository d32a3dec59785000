"""The misreports that one student might try, given what her report gets her."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, floats

MOST_PROMOTED, MOST_DEMOTED = 3, 4  # of her courses, the most valuable first
NEXT_TO_NOTHING = 0.01  # as a share of the least that she reports for any course
A_LITTLE_MORE = 1.05  # enough to win a tie, or to break one


class Misreport(NamedTuple):
    """What she says of each course on her list, where 0 drops one; and of one that is not on it."""

    values: tuple[float, ...]
    unwanted: int | None = None  # that course, as the catalogue numbers it
    unwanted_value: float = 0.0


def misreports(report: Misreport, chance: Floats, crowded: Sequence[int]) -> list[Misreport]:
    """Variations on `report`.

    `chance` is how often it gets her each course. One that she sometimes misses may be worth
    overstating. One that she gets may be safe with less, or be what costs her another. `crowded`
    are courses that she does not want. To ask for one may push someone else out of her way.
    """
    values = floats(report.values)
    lies = [
        report._replace(values=tuple(lie.tolist()))
        for lie in _variations(values, chance)
        if lie.any()
    ]
    if report.unwanted is None:
        first, last = 2 * values.max(), values[values > 0].min() * NEXT_TO_NOTHING
        lies += [
            Misreport(report.values, course, value) for course in crowded for value in (first, last)
        ]
    return [lie for lie in dict.fromkeys(lies) if lie != report]


def free_for_nothing(report: Misreport, is_free: Bools) -> Misreport:
    """The report with next to no value for the courses that cost her nothing.

    Her schedule then looks poorer beside those of unluckier students, which may keep the solver
    from lowering her budget.
    """
    values = np.where(is_free, NEXT_TO_NOTHING, 1) * report.values
    return report._replace(values=tuple(values.tolist()))


def _variations(report: Floats, chance: Floats) -> Iterator[Floats]:
    def with_value(course: int, value: float) -> Floats:
        return floats(np.where(np.arange(len(report)) == course, value, report))

    order = np.argsort(-report, kind="stable").tolist()
    best_first = [course for course in order if report[course] > 0]
    sometimes_missed = [course for course in best_first if chance[course] < 1]
    sometimes_won = [course for course in best_first if chance[course] > 0]
    top, least = report.max(), report[best_first[-1]] * NEXT_TO_NOTHING
    # The whole list at once: safe courses go last, or the hardest to get go first.
    yield floats(np.where(chance == 1, report * least / top, report))
    yield floats(np.where((chance > 0) & (chance < 1), report + top, report))
    for course in sometimes_missed[:MOST_PROMOTED]:
        yield with_value(course, A_LITTLE_MORE * report[course])
        yield with_value(course, 2 * report[course])
        yield with_value(course, top + report[course])
        yield with_value(course, 10 * report.sum())
    for course in sometimes_won[:MOST_DEMOTED]:
        yield with_value(course, report[course] / 2)
        yield with_value(course, least)
        yield with_value(course, 0.0)
    yield floats(np.where(chance > 0, report, 0.0))
    if len(set(report[best_first])) < len(best_first):
        # She hides her ties, in favour of the courses that are harder to get, or of the easier.
        hardest_last = np.argsort(np.argsort(-chance, kind="stable"), kind="stable") / len(report)
        yield floats(report * A_LITTLE_MORE**hardest_last)
        yield floats(report * A_LITTLE_MORE**-hardest_last)
