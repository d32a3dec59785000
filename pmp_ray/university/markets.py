"""Random markets from a university's utility model, as in section 4."""

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.market import Market
from pmp_ray.market.priorities import Priorities
from pmp_ray.randomness import Seed
from pmp_ray.settings import keys
from pmp_ray.university.choice_sets import EMPTY, ChoiceSets, ChoiceSetSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University


class MarketSampler:
    """Draws random markets from a university's utility model.

    It remembers its latest market, since a sweep often wants that one again under other priorities.
    """

    def __init__(
        self,
        university: University,
        model: UtilityModel,
        max_courses: int = keys.MAX_COURSES.default,
        choice_rule: str = keys.CHOICE_RULE.default,
    ) -> None:
        keys.MAX_COURSES.check(max_courses)
        self.university = university
        self._choice_sets = ChoiceSetSampler(university, choice_rule)
        self._row, self._mean = model.mean_by_student(university)
        self._limits = university.limits(max_courses)
        self._priorities: dict[str, Priorities] = {}
        self._latest: dict[tuple[Seed, int, float], Market] = {}

    def draw(
        self,
        seed: Seed | int,
        priority: str | Priorities = keys.PRIORITY.default,
        choice_set_size: int = keys.CHOICE_SET_SIZE.default,
        sigma: float = keys.SIGMA.default,
    ) -> Market:
        """One market. The defaults are the paper's main setting.

        The university's own table of priorities, if it has one, replaces a structure's name.
        """
        seed = seed if isinstance(seed, Seed) else Seed(seed)
        university = self.university
        priorities = self._named(priority) if isinstance(priority, str) else priority
        if (key := (seed, choice_set_size, sigma)) in self._latest:
            return self._latest[key].with_priorities(priorities)
        sets = self._choice_sets.draw(choice_set_size, seed)
        market = build_market(
            *acceptable_pairs(sets, self._row, self._mean, sigma),
            capacity=university.capacity,
            max_courses=self._limits,
            priorities=priorities,
            reservations=university.reservations,
            student_names=university.students,
            course_names=university.courses,
            seed=seed,
        )
        self._latest = {key: market}
        return market

    def _named(self, structure: str) -> Priorities:
        if structure not in self._priorities:
            university = self.university
            self._priorities[structure] = university.priorities or university.structured(structure)
        return self._priorities[structure]


def acceptable_pairs(
    sets: ChoiceSets, group: Ints, mean: Floats, sigma: float
) -> tuple[Ints, Ints, Floats]:
    """The student, course and utility of each considered pair whose utility is positive.

    `group` is each student's row of `mean`.
    """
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
    """Fill the last three arrays with the pairs of positive utility. Returns how many there are.

    Every pair is written to the next free place, and the count moves on only if it is to be kept.
    That is faster than a branch that goes either way at random, and needs one spare place.
    """
    count = 0
    for slot in range(len(sets.course)):
        drawn, noise = sets.course[slot], sets.noise[slot]
        for student in range(len(group)):
            course = drawn[student]
            if course != EMPTY:
                utility = mean[group[student], course] + sigma * noise[student]
                students[count], courses[count] = student, course
                utilities[count] = utility
                count += utility > 0
    for extra in range(len(sets.extra_course)):
        student, course = sets.extra_student[extra], sets.extra_course[extra]
        students[count], courses[count] = student, course
        utilities[count] = mean[group[student], course] + sigma * sets.extra_noise[extra]
        count += utilities[count] > 0
    return count
