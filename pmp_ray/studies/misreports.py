"""The misreports that one student might try, given what the truth gets her."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import Floats, floats

MOST_PROMOTED, MOST_DEMOTED = 3, 4  # of her courses, the most valuable first
NEXT_TO_NOTHING = 0.01  # as a share of the least that she reports for any course


def misreports(report: Floats, chance: Floats) -> list[Floats]:
    """Variations on `report`, which has a value for each course on her list; 0 drops one.

    `chance` is how often it gets her each course. One that she sometimes misses may be worth
    overstating. One that she gets may be safe with less, or be what costs her another.
    """
    distinct = {lie.tobytes(): lie for lie in _variations(report, chance) if lie.any()}
    distinct.pop(report.tobytes(), None)
    return list(distinct.values())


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
        yield with_value(course, 2 * report[course])
        yield with_value(course, top + report[course])
        yield with_value(course, 10 * report.sum())
    for course in sometimes_won[:MOST_DEMOTED]:
        yield with_value(course, report[course] / 2)
        yield with_value(course, least)
        yield with_value(course, 0.0)
    yield floats(np.where(chance > 0, report, 0.0))
