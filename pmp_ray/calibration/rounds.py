"""Simulated terms and their slopes, on draws that stay fixed as the parameters move."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pmp_ray.arrays import Bools, Floats, Ints, floats, group_by, ints, owners
from pmp_ray.calibration.parameters import Layout
from pmp_ray.randomness import Seed
from pmp_ray.university.choice_sets import ChoiceSetSampler
from pmp_ray.university.favour import Favour, favour_in
from pmp_ray.university.registration.moments import tally_for
from pmp_ray.university.registration.register import Registration
from pmp_ray.university.registration.reruns import Reruns
from pmp_ray.university.registration.wish_lists import Draw, WishLists, line_up, wish_lists
from pmp_ray.university.university import University

KEPT_BYTES = 600_000_000  # of fixed draws, on each worker; any beyond are drawn again each time
BYTES_PER_PAIR = 8  # in a `Draw`: a course and its noise, four bytes each
UNMOVED = 1e-9  # a change in a moment up to this is rounding error, and gives no slope
# The finite differences' step in θ, γ and δ, which move many seats, and in z, which may move few.
# They are tuning: a shorter step moves too few seats to measure, and a longer one blurs the slope.
GROUP_STEP, COURSE_STEP = 0.04, 0.12


class Batch(NamedTuple):
    """Some rounds to simulate at one vector of parameters. A round is one simulated term."""

    parameters: Floats
    family: str  # "fit" for the fixed rounds, "covariance" for the draws behind the weights
    rounds: range


@dataclass(eq=False)
class Rounds:
    """Simulates registration in batches of rounds.

    Each worker holds one of these for the whole calibration.
    """

    university: University
    capacity: Ints
    reserved_seats: Ints
    choice_set_size: int
    choice_rule: str
    max_courses: int
    seed: int
    has_taste: bool = False

    def __post_init__(self) -> None:
        self._kept: dict[int, Draw] = {}

    @cached_property
    def _sampler(self) -> ChoiceSetSampler:
        return ChoiceSetSampler(self.university, self.choice_rule)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.university, self.has_taste)

    @cached_property
    def _favour(self) -> Favour | None:
        return favour_in(self.university) if self.has_taste else None

    @cached_property
    def _registration(self) -> Registration:
        university = self.university
        reservations = university.reservations.with_seats(self.reserved_seats)
        tally = tally_for(university, self.has_taste)
        return Registration(self.capacity, reservations, university.limits(self.max_courses), tally)

    def moments(self, batch: Batch) -> Floats:
        """The moments of each round: rounds × moments."""
        return floats([self._registration.moments(lists) for lists in self._lists(batch)])

    def empty_seats(self, batch: Batch) -> Floats:
        """The seats that each round leaves empty: rounds × courses."""
        return floats([self._registration.empty_seats(lists) for lists in self._lists(batch)])

    def slopes(self, batch: Batch) -> sparse.csr_array:
        """Parameters × moments: finite differences, summed over the rounds.

        Rounds step up and down in turn, so their mean is a central difference at half the cost.
        """
        total = sparse.csr_array((len(batch.parameters),) * 2)
        for number, lists in zip(batch.rounds, self._lists(batch, margin=COURSE_STEP), strict=True):
            reruns = Reruns(self._registration, lists)
            rows = []
            for turns, courses, size in self._reach(lists):
                step = size if number % 2 else -size
                change = reruns.change(turns, courses, step)
                moved = np.flatnonzero(np.abs(change) > UNMOVED)
                rows.append((change[moved] / step, moved))
            if self.has_taste:
                slope = self._taste_slope(batch, number, lists)
                moved = np.flatnonzero(slope)
                rows.append((slope[moved], moved))
            values, columns = map(np.concatenate, zip(*rows, strict=True))
            ends = np.cumsum([0, *(len(moved) for _, moved in rows)])
            total += sparse.csr_array((values, columns, ends), total.shape)
        return total

    def _taste_slope(self, batch: Batch, number: int, lists: WishLists) -> Floats:
        """One round's finite difference in δ. `lists` are the round's before the step.

        δ enters nearly every student's utilities, so the whole term is registered again.
        """
        step = GROUP_STEP if number % 2 else -GROUP_STEP
        stepped = batch.parameters.copy()
        stepped[self._layout.delta] += step
        (after,) = self.moments(Batch(stepped, batch.family, range(number, number + 1)))
        change = after - self._registration.moments(lists)
        return floats(np.where(np.abs(change) > UNMOVED, change / step, 0))

    def _reach(self, lists: WishLists) -> Iterator[tuple[Ints, Bools, float]]:
        """For each θ, γ and z, the turns and the courses whose utility it enters, and its step."""
        university = self.university
        courses = np.arange(len(self.capacity))
        for turns in _positions_by_key(university.group[lists.student], university.n_groups):
            yield turns, courses >= 0, GROUP_STEP
        for turns in _positions_by_key(
            university.student_college[lists.student], len(university.colleges)
        ):
            for college in range(len(university.colleges)):
                yield turns, university.course_college == college, GROUP_STEP
        turn = owners(lists.start)
        for course, wishes in enumerate(_positions_by_key(lists.course, len(courses))):
            yield ints(turn[wishes]), courses == course, COURSE_STEP

    def _lists(self, batch: Batch, margin: float = 0.0) -> Iterator[WishLists]:
        """Each round's wish lists at the batch's parameters. Fixed draws are kept, if they fit."""
        university = self.university
        is_fixed = batch.family == "fit"
        model = self._layout.model(batch.parameters)
        row, mean_utility = model.mean_by_student(university, self._favour)
        for number in batch.rounds:
            draw = self._kept.get(number) if is_fixed else None
            if draw is None:
                seed = Seed(number, f"calibration {self.seed} {batch.family}")
                draw = line_up(university, self._sampler.draw(self.choice_set_size, seed), seed)
            if is_fixed and BYTES_PER_PAIR * len(draw.course) * len(self._kept) < KEPT_BYTES:
                self._kept[number] = draw
            yield wish_lists(draw, row, mean_utility, margin)


def _positions_by_key(key: Ints, n_keys: int) -> list[Ints]:
    """For each of the `n_keys` values, the positions at which `key` has it."""
    start, order = group_by(key, n_keys)
    return np.split(order, start[1:-1])
