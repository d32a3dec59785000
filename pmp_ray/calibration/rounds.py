"""Simulated terms: RSD with the adjusted reserves, on draws that stay fixed as parameters move."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pmp_ray.arrays import Floats, Ints, floats, group_by, ints
from pmp_ray.calibration.moments import Tally, add_seat, clear, tally_for, year_ranks
from pmp_ray.calibration.parameters import Layout
from pmp_ray.compiled import kernel
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.reservations import Reservations
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT, Seats, all_seats, pool_for
from pmp_ray.randomness import Seed
from pmp_ray.university.choice_sets import EMPTY, ChoiceSetSampler
from pmp_ray.university.university import University

KEPT_BYTES = 600_000_000  # of fixed draws, on each worker
# The finite differences' step in θ and γ, which move many seats, and in z, which may move few.
GROUP_STEP, COURSE_STEP = 0.04, 0.12


class Draw(NamedTuple):
    """One term's choice sets: at turn t, `student[t]` considers `start[t]:start[t + 1]`."""

    student: Ints
    rank: Floats
    start: Ints
    course: Ints
    noise: NDArray[np.float32]


class Batch(NamedTuple):
    parameters: Floats
    family: str  # "fit" for the fixed rounds, "covariance" for the draws behind the weights
    rounds: range


class _Choosing(NamedTuple):
    seats: Seats
    limit: Ints
    course: Ints
    utility: Floats


@dataclass(eq=False)
class Rounds:
    """Each worker holds one of these for the whole calibration."""

    university: University
    adjusted_seats: Ints
    choice_set_size: int
    choice_rule: str
    max_courses: int
    seed: int

    def __post_init__(self) -> None:
        self._kept: dict[int, Draw] = {}
        self._layout, self._tally = Layout(self.university), tally_for(self.university)
        self._reservations = self.university.reservations.with_seats(self.adjusted_seats)
        self._seats = all_seats(self.university.capacity, self._reservations)
        limit = self.university.limits(self.max_courses)
        seats = self._seats._replace(left=self._seats.left.copy())
        self._work = _Choosing(
            seats, limit, np.empty(limit.max() + 1, np.int32), np.empty(limit.max() + 1)
        )

    @cached_property
    def _sampler(self) -> ChoiceSetSampler:
        return ChoiceSetSampler(self.university, self.choice_rule)

    def moments(self, batch: Batch) -> Floats:
        """Rounds × moments."""
        mean = self._mean(batch.parameters)
        return floats(
            [
                self._simulate(_trimmed(draw, self._tally.group, mean, 0), mean)
                for draw in self._draws(batch)
            ]
        )

    def slopes(self, batch: Batch) -> sparse.csr_array:
        """Parameters × moments: finite differences, summed over the rounds.

        Rounds step up and down in turn, so their mean is a central difference at half the cost.
        """
        mean, layout = self._mean(batch.parameters), self._layout
        total = sparse.csr_array((layout.size, layout.size))
        for number, draw in zip(batch.rounds, self._draws(batch), strict=True):
            draw = _trimmed(draw, self._tally.group, mean, COURSE_STEP)
            base, rows = self._simulate(draw, mean), []
            for cells, step in self._cells():
                step, before = step if number % 2 else -step, mean[cells].copy()
                mean[cells] += step
                change = self._simulate(draw, mean) - base
                mean[cells] = before
                moved = np.flatnonzero(np.abs(change) > 1e-9)
                rows.append((change[moved] / step, moved))
            values, columns = map(np.concatenate, zip(*rows, strict=True))
            ends = np.cumsum([0, *(len(moved) for _, moved in rows)])
            total += sparse.csr_array((values, columns, ends), total.shape)
        return total

    def _cells(self) -> Iterator[tuple[tuple[int | slice, int | slice | NDArray[np.bool_]], float]]:
        """For each parameter, the mean utilities that it enters, and its step."""
        own, n_years, everything = self.university, len(self.university.years), slice(None)
        for group in range(own.n_groups):
            yield (group, everything), GROUP_STEP
        for college in range(len(own.colleges)):
            groups = slice(college * n_years, (college + 1) * n_years)
            for other in range(len(own.colleges)):
                yield (groups, own.course_college == other), GROUP_STEP
        for course in range(len(own.courses)):
            yield (everything, course), COURSE_STEP

    def _mean(self, parameters: Floats) -> Floats:
        return self._layout.model(parameters).mean_utility(self.university)

    def _simulate(self, draw: Draw, mean: Floats) -> Floats:
        moments = np.empty(self._layout.size)
        self._work.seats.left[:] = self._seats.left
        _register(draw, mean, self._reservations, self._tally, self._work, moments)
        return moments

    def _draws(self, batch: Batch) -> Iterator[Draw]:
        for number in batch.rounds:
            fixed = batch.family == "fit"
            draw = self._kept.get(number) if fixed else None
            draw = draw or self._draw(Seed(number, f"calibration {self.seed} {batch.family}"))
            if fixed and 8 * len(draw.course) * len(self._kept) < KEPT_BYTES:
                self._kept[number] = draw
            yield draw

    def _draw(self, seed: Seed) -> Draw:
        own, sets = self.university, self._sampler.draw(self.choice_set_size, seed)
        count = len(own.students)
        order = Lottery.draw(count, seed).seniority_order(own.year)
        # Students with no registration time are ranked as they are in the data.
        rank = np.where(
            np.isnan(own.registration_rank[order]), year_ranks(own)[order], 1 + np.arange(count)
        )
        most = sets.course.size + len(sets.extra_course)
        draw = Draw(
            order,
            floats(rank),
            np.zeros(count + 1, np.int32),
            np.empty(most, np.int32),
            np.empty(most, np.float32),
        )
        extra_start, extra = group_by(sets.extra_student, count)
        _line_up(
            sets.course,
            sets.noise,
            extra_start,
            ints(sets.extra_course[extra]),
            floats(sets.extra_noise[extra]),
            draw,
        )
        return draw


@kernel
def _line_up(
    course: Ints,
    noise: Floats,
    extra_start: Ints,
    extra_course: Ints,
    extra_noise: Floats,
    draw: Draw,
) -> None:
    count = 0
    for turn in range(len(draw.student)):
        student = draw.student[turn]
        for slot in range(len(course)):
            if course[slot, student] != EMPTY:
                draw.course[count], draw.noise[count] = course[slot, student], noise[slot, student]
                count += 1
        for extra in range(extra_start[student], extra_start[student + 1]):
            draw.course[count], draw.noise[count] = extra_course[extra], extra_noise[extra]
            count += 1
        draw.start[turn + 1] = count


def _trimmed(draw: Draw, group: Ints, mean: Floats, margin: float) -> Draw:
    """Only the courses whose utility is above `-margin`, the best first."""
    course, noise = (
        np.empty(len(draw.course) + 1, np.int32),
        np.empty(len(draw.course) + 1, np.float32),
    )
    trimmed = draw._replace(start=np.zeros_like(draw.start), course=course, noise=noise)
    _trim(draw, group, mean, float(margin), trimmed)
    return trimmed


@kernel
def _trim(draw: Draw, group: Ints, mean: Floats, margin: float, trimmed: Draw) -> None:
    count = 0
    for turn in range(len(draw.student)):
        own, first = mean[group[draw.student[turn]]], count
        for at in range(draw.start[turn], draw.start[turn + 1]):
            trimmed.course[count], trimmed.noise[count] = draw.course[at], draw.noise[at]
            count += own[draw.course[at]] + draw.noise[at] > -margin
        for at in range(first + 1, count):
            course, noise, hole = trimmed.course[at], trimmed.noise[at], at
            while (
                hole > first
                and own[trimmed.course[hole - 1]] + trimmed.noise[hole - 1] < own[course] + noise
            ):
                trimmed.course[hole], trimmed.noise[hole] = (
                    trimmed.course[hole - 1],
                    trimmed.noise[hole - 1],
                )
                hole -= 1
            trimmed.course[hole], trimmed.noise[hole] = course, noise
        trimmed.start[turn + 1] = count


@kernel
def _register(
    draw: Draw,
    mean: Floats,
    reservations: Reservations,
    tally: Tally,
    work: _Choosing,
    moments: Floats,
) -> None:
    """RSD straight to moments. The lists are sorted, but for the step of one finite difference."""
    seats = work.seats
    clear(tally, moments)
    for turn in range(len(draw.student)):
        student = draw.student[turn]
        own, limit, count, to_beat = mean[tally.group[student]], work.limit[student], 0, 0.0
        for at in range(draw.start[turn], draw.start[turn + 1] if limit else 0):
            course = draw.course[at]
            utility = own[course] + draw.noise[at]
            if utility <= to_beat - 2 * COURSE_STEP:
                break
            if utility <= to_beat:
                continue
            if (
                seats.left[seats.first_open + course] <= 0
                and pool_for(seats, reservations, student, course) == NO_SEAT
            ):
                continue
            hole = count
            while hole and work.utility[hole - 1] < utility:
                work.course[hole], work.utility[hole] = (
                    work.course[hole - 1],
                    work.utility[hole - 1],
                )
                hole -= 1
            work.course[hole], work.utility[hole] = course, utility
            count = min(count + 1, limit)
            to_beat = work.utility[count - 1] if count == limit else 0.0
        for course in work.course[:count]:
            seats.left[pool_for(seats, reservations, student, course)] -= 1
            add_seat(tally, moments, student, course, draw.rank[turn])
