"""(university, model, cell, seed) -> Market."""

from dataclasses import dataclass

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.compiled import kernel
from pmp_ray.errors import check_choice, check_number, check_whole
from pmp_ray.market.market import Market, build_market
from pmp_ray.market.priorities import STRUCTURES, Priorities, structured_priorities
from pmp_ray.randomness import Seed
from pmp_ray.university.choice_sets import EMPTY, ChoiceSets, ChoiceSetSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

LARGEST_SCHEDULE = 30
OWN_PRIORITIES = "table"  # a cell's priority when the university lists its own


@dataclass(frozen=True, order=True)
class Cell:
    """One combination of the sweep's axes. The default is the paper's main setting."""

    priority: str = "year_first"
    choice_set_size: int = 80
    sigma: float = 1.0

    def __post_init__(self) -> None:
        if self.priority != OWN_PRIORITIES:
            check_choice("priority", self.priority, STRUCTURES)
        check_whole("choice_set_size", self.choice_set_size, 1, 100_000)
        check_number("sigma", self.sigma, 0, 1_000)
        object.__setattr__(self, "sigma", float(self.sigma))

    @property
    def key(self) -> str:
        """A name for files and runs."""
        return f"{self.priority}-{self.choice_set_size}-{self.sigma!r}"

    def __str__(self) -> str:
        return f"{self.priority}, choice sets of {self.choice_set_size}, σ = {self.sigma:g}"


class MarketSampler:
    """Draws random markets from a university's utility model."""

    def __init__(
        self,
        university: University,
        model: UtilityModel,
        max_courses: int = 5,
        choice_rule: str = "course_shares",
    ) -> None:
        check_whole("max_courses", max_courses, 1, LARGEST_SCHEDULE)
        self.university = university
        self._choice_sets = ChoiceSetSampler(university, choice_rule)
        self._mean = model.mean_utility(university)
        self._limits = university.limits(max_courses)
        self._priorities: dict[str, Priorities] = {}
        if university.priorities is not None:
            self._priorities[OWN_PRIORITIES] = university.priorities

    def draw(self, cell: Cell, seed: Seed | int) -> Market:
        seed = seed if isinstance(seed, Seed) else Seed(seed)
        university = self.university
        if cell.priority not in self._priorities:
            self._priorities[cell.priority] = structured_priorities(
                cell.priority, university.reservations, university.course_department
            )
        sets = self._choice_sets.draw(cell.choice_set_size, seed)
        return build_market(
            *acceptable_pairs(sets, university.group, self._mean, cell.sigma),
            capacity=university.capacity,
            max_courses=self._limits,
            priorities=self._priorities[cell.priority],
            reservations=university.reservations,
            student_names=university.students,
            course_names=university.courses,
            seed=seed,
        )


def acceptable_pairs(
    sets: ChoiceSets, group: Ints, mean: Floats, sigma: float
) -> tuple[Ints, Ints, Floats]:
    """The student, course and utility of each considered pair whose utility is positive."""
    most = sets.course.size + len(sets.extra_course) + 1
    student, course, utility = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most)
    count = _keep_positive(sets, group, mean, sigma, student, course, utility)
    return student[:count], course[:count], utility[:count]


@kernel
def _keep_positive(
    sets: ChoiceSets,
    group: Ints,
    mean: Floats,
    sigma: float,
    students: Ints,
    courses: Ints,
    utilities: Floats,
) -> int:
    count = 0
    for slot in range(len(sets.course)):
        for student in range(len(group)):
            course = sets.course[slot, student]
            students[count], courses[count] = student, course
            utilities[count] = mean[group[student], course] + sigma * sets.noise[slot, student]
            count += (utilities[count] > 0) & (course != EMPTY)
    for extra in range(len(sets.extra_course)):
        student, course = sets.extra_student[extra], sets.extra_course[extra]
        students[count], courses[count] = student, course
        utilities[count] = mean[group[student], course] + sigma * sets.extra_noise[extra]
        count += utilities[count] > 0
    return count
