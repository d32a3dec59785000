"""What students report, when it is not quite what they want.

Each function returns a utility for each of the market's entries. Nobody lists a course that she
does not want, or forgets one that she does.
"""

import bisect

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.course_lists import course_lists
from pmp_ray.market.market import INDIFFERENCE, Market
from pmp_ray.randomness import Seed

ANGLES = np.linspace(0, np.pi / 2, 4097)  # the mixtures that are tried, from no noise to all noise


def with_noise(market: Market, wrong_pairs: float, seed: Seed) -> Floats:
    """Utilities under which this share of the pairs of courses on a list are in the wrong order.

    The logarithm of a course's value, about the mean of her list, is mixed with normal noise of the
    same spread. So values are mistaken as well as orders, but are no more extreme than before. One
    seed gives the same noise at every share, and to all sections of a course.
    """
    from scipy.special import ndtri  # slow to import, and only this axis needs it

    lists = course_lists(market, market.utility)
    true_log = np.log(lists.worth)
    lengths = np.diff(lists.start)
    mean_of_list = np.bincount(lists.student, true_log, len(lengths)) / np.maximum(lengths, 1)
    mean = mean_of_list[lists.student]
    strict_pairs = _count_reversed(lists.start, true_log, -true_log)
    if not strict_pairs:
        return market.utility
    luck = seed.for_pairs("mistakes", lists.student, lists.family).clip(min=np.finfo(float).tiny)
    noise = np.std(true_log - mean) * ndtri(luck)

    def reported(angle: float) -> Floats:
        return floats(mean + np.cos(angle) * (true_log - mean) + np.sin(angle) * noise)

    # More noise never puts a pair right again, so the least that is enough is found by bisection.
    enough = bisect.bisect_left(
        range(len(ANGLES) - 1),
        wrong_pairs * strict_pairs,
        key=lambda place: _count_reversed(lists.start, true_log, reported(float(ANGLES[place]))),
    )
    return floats(market.utility * lists.per_entry(np.exp(reported(ANGLES[enough]) - true_log)))


def as_ranks(market: Market) -> Floats:
    """What a form of ranks would give: her last is worth 1 point, and each place above 1 more.

    Her points are then scaled to the same total as her utilities, so that any pair adjustments keep
    their weight.
    """
    entries, sections = market.entries, np.flatnonzero(market.is_section)
    # A course's utility is divided among its parts, such as a lecture and a lab.
    parts = 1 if market.rules is None else market.rules.n_parts[entries.course[sections]]
    student, whole = entries.student[sections], market.utility[sections] * parts
    order = np.lexsort((whole, student))
    is_higher = np.diff(whole[order], prepend=0) > INDIFFERENCE * whole[order]
    place = np.cumsum(is_higher)
    first = np.searchsorted(student[order], student[order])
    points = np.zeros(market.n_entries)
    points[sections[order]] = place - place[first] + 1
    points[sections] /= parts
    total_utility = np.bincount(entries.student, market.utility)
    total_points = np.bincount(entries.student, points)
    return floats(points * total_utility[entries.student] / total_points[entries.student])


@kernel
def _count_reversed(start: Ints, true: Floats, reported: Floats) -> int:
    """The pairs within each list that `true` puts strictly one way, and `reported` the other."""
    count = 0
    for student in range(len(start) - 1):
        for one in range(start[student], start[student + 1]):
            for other in range(start[student], one):
                gap = true[one] - true[other]
                count += abs(gap) > INDIFFERENCE and gap * (reported[one] - reported[other]) < 0
    return count
