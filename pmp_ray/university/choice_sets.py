"""Drawing the courses that each student considers, with the noise in her utility for each."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs, floats, group_by, ints, starts
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.reservations import Reservations, is_eligible
from pmp_ray.randomness import Seed
from pmp_ray.settings import keys
from pmp_ray.university.censoring import uncensored_seats
from pmp_ray.university.university import University

EMPTY = -1
# Whole-number weights keep every subtraction exact, so a drawn course can never come up again.
# A group's weights sum to about this: fine enough for any share, and still exact as a float.
_WEIGHT_TOTAL = 2**40
BATCH = 8  # see `_Batch`; it changes no result
CONSIDERERS_PER_SEAT = 2  # eligible students who must consider a course, for each reserved seat


class ChoiceSets(NamedTuple):
    """Column s holds student s's draws in order; the top-up follows as loose triples."""

    course: Ints  # size × students; EMPTY once her group has no course left
    noise: Floats
    extra_student: Ints
    extra_course: Ints
    extra_noise: Floats


class _Urns(NamedTuple):
    """For each group, a binary tree with a course at each leaf, for drawing by weight.

    Node i has the children 2i and 2i + 1, and holds the weight of all leaves under the left one. So
    a draw, and taking the drawn course out, each cost one walk between the root and a leaf.
    """

    # Each is groups × leaves.
    left_weight: Longs  # node 0, which the tree leaves unused, holds the total
    weight: Longs
    course: Ints


class _Batch(NamedTuple):
    """The students who draw side by side, so that the processor need not wait on any one walk."""

    tree: Longs  # students × nodes: her own copy of her group's urn
    node: Longs  # where her walk has got to
    point: Longs  # how far into that node's weight her draw lies


class ChoiceSetSampler:
    """Draws choice sets for one university, without replacement.

    With one seed, a smaller set is the beginning of a larger one and has the same noise. So the
    latest sets are remembered, and serve again for that seed.
    """

    def __init__(self, university: University, rule: str = keys.CHOICE_RULE.default) -> None:
        self._urns = _fill_urns(choice_weights(university, rule))
        self._group = university.group
        self._reservations = reservations = university.reservations
        n_years = len(university.years)
        self._cohorts = group_by(
            reservations.department * n_years + reservations.year,
            len(university.departments) * n_years,
        )
        self._latest: dict[Seed, ChoiceSets] = {}

    def draw(self, size: int, seed: Seed) -> ChoiceSets:
        size, latest = min(size, self._urns.course.shape[1]), self._latest.get(seed)
        if latest is None or len(latest.course) < size:
            course, noise = self._draw_afresh(size, seed)
        elif len(latest.course) > size:
            course, noise = latest.course[:size], latest.noise[:size]
        else:
            return latest
        extra_student, extra_course = self._top_up(course, seed)
        extra_noise = seed.stream("top-up noise").standard_normal(len(extra_student))
        self._latest = {seed: ChoiceSets(course, noise, extra_student, extra_course, extra_noise)}
        return self._latest[seed]

    def _draw_afresh(self, size: int, seed: Seed) -> tuple[Ints, Floats]:
        widest, shape = self._urns.course.shape[1], (size, len(self._group))
        course = np.full(shape, EMPTY, np.int32)
        uniform = seed.stream("choice sets").random(shape)
        batch = _Batch(np.empty((BATCH, widest), np.int64), *np.empty((2, BATCH), np.int64))
        _draw(self._urns, self._group, uniform, batch, course)
        return course, seed.stream("noise").standard_normal(shape)

    def _top_up(self, course: Ints, seed: Seed) -> tuple[Ints, Ints]:
        """Add courses until 2r eligible students consider each reservation of r seats."""
        reservations, n_students = self._reservations, len(self._group)
        most = CONSIDERERS_PER_SEAT * int(reservations.seats.sum())
        cohort_start, by_cohort = self._cohorts
        # `group_by` gives the same lists, but with several more passes over every draw.
        counts = np.zeros(len(reservations.start) - 1, np.int32)
        _count_draws(course, counts)
        start, considered_by = starts(counts), np.empty(course.size, np.int32)
        _list_by_course(course, start.copy(), considered_by)
        work = _TopUp(
            course_start=start,
            considered_by=considered_by,
            cohort_start=cohort_start,
            by_cohort=by_cohort,
            uniform=seed.stream("top-up").random(most),
            considers=np.full(n_students, EMPTY, np.int32),
            candidates=np.empty(n_students, np.int32),
            extra_student=np.empty(most, np.int32),
            extra_course=np.empty(most, np.int32),
        )
        added = _top_up(reservations, work)
        return work.extra_student[:added], work.extra_course[:added]


def choice_weights(university: University, rule: str) -> Floats:
    """Groups × courses. By the paper's rules, a group considers only what some of it took.

    A table of weights or of requests stands in for the seats taken, and is not censored.
    """
    keys.CHOICE_RULE.check(rule)
    seats = university.choice_weights
    if seats is None:
        seats = (
            uncensored_seats(university) if rule == "uncensored" else university.seats_by_group()
        )
    if rule != "college_shares":
        return seats
    taken = floats(seats > 0)
    seats_per_course = university.by_college(seats) / np.maximum(university.by_college(taken), 1)
    return floats(
        taken * seats_per_course.reshape(university.n_groups, -1)[:, university.course_college]
    )


def _next_power_of_two(count: int) -> int:
    """The least power of two that is `count` or more."""
    return 1 << max(count - 1, 0).bit_length()


def _fill_urns(weights: Floats) -> _Urns:
    """One tree for each group's row of weights, padded with leaves that weigh nothing."""
    trees, leaves, courses = [], [], []
    widest = _next_power_of_two(int(np.count_nonzero(weights, axis=1).max()))
    for row in weights:
        course = np.flatnonzero(row)
        padding = (0, widest - len(course))
        leaf = np.ceil(row[course] / row.sum() * _WEIGHT_TOTAL).astype(np.int64)
        sums = np.pad(leaf, padding)
        leaves.append(sums)
        courses.append(np.pad(course, padding, constant_values=EMPTY))
        levels: list[Longs] = []
        while len(sums) > 1:
            levels.insert(0, sums[::2])
            sums = sums[::2] + sums[1::2]
        trees.append(np.concatenate([sums, *levels]))
    return _Urns(np.array(trees), np.array(leaves), ints(courses))


@kernel
def _draw(urns: _Urns, group: Ints, uniform: Floats, batch: _Batch, course: Ints) -> None:
    """Fill `course` with each student's draws, from a copy of her group's urn in `batch`.

    A uniform number picks a point in the weight that is left. The walk down finds the leaf that
    covers the point, and the walk back up takes that leaf's weight out. The students of a batch
    walk side by side, each in her own *lane*.
    """
    tree, node, point = batch
    leaves = tree.shape[1]
    for first in range(0, len(group), BATCH):
        count = min(BATCH, len(group) - first)
        for lane in range(count):
            urn = urns.left_weight[group[first + lane]]
            for place in range(leaves):
                tree[lane, place] = urn[place]
        for slot in range(len(course)):
            for lane in range(count):
                point[lane], node[lane] = int(uniform[slot, first + lane] * tree[lane, 0]), 1
            while node[0] < leaves:
                for lane in range(count):
                    left = tree[lane, node[lane]]
                    goes_right = point[lane] >= left
                    point[lane] -= left * goes_right
                    node[lane] = 2 * node[lane] + goes_right
            for lane in range(count):
                if tree[lane, 0] > 0:
                    urn_of, leaf = group[first + lane], node[lane] - leaves
                    course[slot, first + lane] = urns.course[urn_of, leaf]
                    _take_out(tree[lane], node[lane], urns.weight[urn_of, leaf])


@inlined
def _take_out(tree: Longs, node: int, weight: int) -> None:
    """Remove a leaf's weight from `tree`: from its total, and each node that has it on the left."""
    tree[0] -= weight
    while node > 1:
        is_left_child, node = 1 - (node & 1), node >> 1
        tree[node] -= weight * is_left_child


@kernel
def _count_draws(course: Ints, counts: Ints) -> None:
    """Add to `counts` the students who drew each course."""
    for slot in range(len(course)):
        for drawn in course[slot]:
            if drawn != EMPTY:
                counts[drawn] += 1


@kernel
def _list_by_course(course: Ints, cursor: Ints, students: Ints) -> None:
    """Fill `students`, course by course. `cursor`, each course's next free place, is advanced."""
    for slot in range(len(course)):
        for student in range(course.shape[1]):
            drawn = course[slot, student]
            if drawn != EMPTY:
                students[cursor[drawn]] = student
                cursor[drawn] += 1


class _TopUp(NamedTuple):
    # The students who drew course c are `considered_by[course_start[c]:course_start[c + 1]]`.
    course_start: Ints
    considered_by: Ints
    cohort_start: Ints  # a cohort is a department and a year
    by_cohort: Ints
    uniform: Floats  # one random number for each pair that may be added
    considers: Ints  # of each student: the course in hand, if it is in her set
    candidates: Ints  # the students who could still be given the course in hand
    # The pairs that are added.
    extra_student: Ints
    extra_course: Ints


@kernel
def _top_up(reservations: Reservations, work: _TopUp) -> int:
    """Give courses to random eligible students, until enough consider each reservation.

    It fills `work.extra_student` and `work.extra_course`, and returns how many pairs it added.
    """
    added = 0
    for course in range(len(reservations.start) - 1):
        drawn = work.considered_by[work.course_start[course] : work.course_start[course + 1]]
        first_added = added
        for reservation in range(reservations.start[course], reservations.start[course + 1]):
            short = CONSIDERERS_PER_SEAT * reservations.seats[reservation]
            short = _count_down(reservations, reservation, drawn, short)
            short = _count_down(
                reservations, reservation, work.extra_student[first_added:added], short
            )
            if short == 0:
                continue
            for student in drawn:
                work.considers[student] = course
            left = _list_candidates(reservations, reservation, course, work)
            for _ in range(min(short, left)):
                pick = int(work.uniform[added] * left)
                work.extra_student[added], work.extra_course[added] = work.candidates[pick], course
                work.considers[work.candidates[pick]] = course
                added, left = added + 1, left - 1
                work.candidates[pick] = work.candidates[left]
    return added


@inlined
def _count_down(reservations: Reservations, reservation: int, students: Ints, short: int) -> int:
    """`short` less the number of these students who are eligible, but not below zero."""
    for student in students:
        if short == 0:
            break
        short -= is_eligible(reservations, reservation, student)
    return short


@inlined
def _list_candidates(
    reservations: Reservations, reservation: int, course: int, work: _TopUp
) -> int:
    """Fill `work.candidates` with the eligible who do not consider the course. Returns how many."""
    count, n_years = 0, reservations.admits_year.shape[1]
    for department in range(reservations.admits_department.shape[1]):
        if not reservations.admits_department[reservation, department]:
            continue
        for year in range(n_years):
            if reservations.admits_year[reservation, year]:
                cohort = department * n_years + year
                for position in range(work.cohort_start[cohort], work.cohort_start[cohort + 1]):
                    work.candidates[count] = work.by_cohort[position]
                    count += work.considers[work.by_cohort[position]] != course
    return count
