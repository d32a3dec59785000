"""Drawing the courses that each student considers, with the noise in her utility for each."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs, floats, group_by, ints, starts
from pmp_ray.compiled import inlined, kernel
from pmp_ray.errors import check_choice
from pmp_ray.market.reservations import Reservations, is_eligible
from pmp_ray.randomness import Seed
from pmp_ray.university.university import University

CHOICE_RULES = ("course_shares", "college_shares")
EMPTY = -1
# Whole-number weights keep every subtraction exact, so a drawn course can never come up again.
# A group's weights sum to about this: fine enough for any share, and still exact as a float.
_WEIGHT_TOTAL = 2**40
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

    start: Ints
    left_weight: Longs  # node 0, which the tree leaves unused, holds the total
    weight: Longs  # of each leaf
    course: Ints  # of each leaf


class ChoiceSetSampler:
    """Draws choice sets for one university, without replacement.

    With one seed, a smaller set is the beginning of a larger one and has the same noise.
    """

    def __init__(self, university: University, rule: str = "course_shares") -> None:
        self._urns = _fill_urns(choice_weights(university, rule))
        self._group = university.group
        self._reservations = reservations = university.reservations
        n_years = len(university.years)
        self._cohorts = group_by(
            reservations.department * n_years + reservations.year,
            len(university.departments) * n_years,
        )

    def draw(self, size: int, seed: Seed) -> ChoiceSets:
        widest = int(np.diff(self._urns.start).max())
        shape = (min(size, widest), len(self._group))
        course = np.full(shape, EMPTY, np.int32)
        uniform = seed.stream("choice sets").random(shape)
        _draw(self._urns, self._group, uniform, np.empty(widest, np.int64), course)
        extra_student, extra_course = self._top_up(course, seed)
        return ChoiceSets(
            course,
            seed.stream("noise").standard_normal(shape),
            extra_student,
            extra_course,
            seed.stream("top-up noise").standard_normal(len(extra_student)),
        )

    def _top_up(self, course: Ints, seed: Seed) -> tuple[Ints, Ints]:
        """Add courses until 2r eligible students consider each reservation of r seats."""
        reservations, n_students = self._reservations, len(self._group)
        most = CONSIDERERS_PER_SEAT * int(reservations.seats.sum())
        # Adding 1 makes EMPTY a key of its own, the first, which `start[1:]` then passes over.
        start, order = group_by(course.ravel() + 1, len(reservations.start))
        cohort_start, by_cohort = self._cohorts
        work = _TopUp(
            course_start=start[1:],
            considered_by=order % np.int32(n_students),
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
    """Groups × courses. A group never considers a course that none of its students took."""
    check_choice("choice_rule", rule, CHOICE_RULES)
    seats = university.choice_weights
    seats = university.seats_by_group() if seats is None else seats
    if rule == "course_shares":
        return seats
    taken = floats(seats > 0)
    each = university.by_college(seats) / np.maximum(university.by_college(taken), 1)
    return floats(taken * each.reshape(university.n_groups, -1)[:, university.course_college])


def _next_power_of_two(count: int) -> int:
    """The least power of two that is `count` or more."""
    return 1 << max(count - 1, 0).bit_length()


def _fill_urns(weights: Floats) -> _Urns:
    """One tree for each group's row of weights, padded with leaves that weigh nothing."""
    trees, leaves, courses = [], [], []
    for row in weights:
        course = np.flatnonzero(row)
        padding = (0, _next_power_of_two(len(course)) - len(course))
        leaf = np.ceil(row[course] / row.sum() * _WEIGHT_TOTAL).astype(np.int64)
        leaves.append(sums := np.pad(leaf, padding))
        courses.append(np.pad(course, padding))
        levels: list[Longs] = []
        while len(sums) > 1:
            levels.insert(0, sums[::2])
            sums = sums[::2] + sums[1::2]
        trees.append(np.concatenate([sums, *levels]))
    return _Urns(
        starts([len(tree) for tree in trees]),
        np.concatenate(trees),
        np.concatenate(leaves),
        ints(np.concatenate(courses)),
    )


@kernel
def _draw(urns: _Urns, group: Ints, uniform: Floats, tree: Longs, course: Ints) -> None:
    """Fill `course` with each student's draws, from a copy of her group's urn in `tree`.

    A uniform number picks a point in the weight that is left. The walk down finds the leaf that
    covers the point, and the walk back up takes that leaf's weight out.
    """
    for student in range(len(group)):
        first = urns.start[group[student]]
        leaves = urns.start[group[student] + 1] - first
        for node in range(leaves):
            tree[node] = urns.left_weight[first + node]
        for slot in range(len(course)):
            if tree[0] == 0:
                break
            point, node = int(uniform[slot, student] * tree[0]), 1
            while node < leaves:
                goes_right = point >= tree[node]
                point -= tree[node] * goes_right
                node = 2 * node + goes_right
            course[slot, student] = urns.course[first + node - leaves]
            weight = urns.weight[first + node - leaves]
            tree[0] -= weight
            while node > 1:
                parent, is_left_child = node // 2, 1 - node % 2
                tree[parent] -= weight * is_left_child
                node = parent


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
