"""z by the paper's estimator (appendix C), with θ and γ held at its own estimates.

Each z moves until its course's mean enrolment, under RSD with the adjusted reserves, is the term's.
The model knows nothing of departments, so where a department's own students filled its reserved
seats, z must rise until enough of them come. That makes everyone else want the course too.

`calibrate`'s two departures for courses near capacity are left out here, as the paper has neither.
"""

import numpy as np

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.randomness import Seed
from pmp_ray.standin.paper.term import MAX_COURSES
from pmp_ray.standin.published import PAPER, Z_QUANTILES, Z_RANGE
from pmp_ray.university.choice_sets import ChoiceSetSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.registration.moments import tally_for
from pmp_ray.university.registration.register import Registration
from pmp_ray.university.registration.wish_lists import line_up, wish_lists
from pmp_ray.university.university import University

CHOICE_SET_SIZE = 80
JUST_FULL = 0.5  # the mean of empty seats at which a course counts as just filling
LEAST_EXTRA = 0.1  # a full course gets this much more z than just fills it, and a random part too
STEPS, STEPS_AFTER_EXTRA = 22, 8
# A step is a gain times the log of the gap. The gain grows while z keeps its direction, and
# shrinks when it turns; the first suits a course with room, whose enrolment grows as exp(2z).
FIRST_GAIN, GAIN_GROWTH, GAIN_DECAY, LONGEST_STEP = 0.4, 1.5, 0.5, 0.3


class SimulatedTerms:
    """A few fixed draws of choice sets, noise and registration order."""

    def __init__(self, university: University, rounds: int, seed: Seed) -> None:
        self._university = university
        sampler = ChoiceSetSampler(university)
        seeds = [Seed(number, f"{seed.family} {seed.number} terms") for number in range(rounds)]
        self._draws = [
            line_up(university, sampler.draw(CHOICE_SET_SIZE, term_seed), term_seed)
            for term_seed in seeds
        ]

    def moments(self, z: Floats, reserved_seats: Ints) -> Floats:
        """The mean seats by group, by pair of colleges and by course, full or not."""
        university, tally = self._university, tally_for(self._university)
        registration = Registration(
            university.capacity,
            university.reservations.with_seats(reserved_seats),
            university.limits(MAX_COURSES),
            tally._replace(by_rank=np.zeros_like(tally.by_rank)),
        )
        mean = model_with(z).mean_utility(university)
        terms = [
            registration.moments(wish_lists(draw, university.group, mean)) for draw in self._draws
        ]
        return floats(np.mean(terms, axis=0))


def model_with(z: Floats) -> UtilityModel:
    """The utility model with this z, and the paper's θ and γ."""
    return UtilityModel(PAPER.theta, PAPER.gamma, z)


def estimate_z(
    university: University,
    terms: SimulatedTerms,
    reserved_seats: Ints,
    seed: Seed,
    mean_extra: float,
) -> Floats:
    """Each course's z, moved until its mean enrolment in `terms` is the university's."""
    n_courses = len(university.courses)
    full = university.enrolled >= university.capacity
    target = university.enrolled - JUST_FULL * full
    z = np.full(n_courses, Z_QUANTILES[2])
    gain = np.full(n_courses, FIRST_GAIN)
    last_gap = np.zeros(n_courses)
    for step in range(STEPS + STEPS_AFTER_EXTRA):
        if step == STEPS:
            extra = LEAST_EXTRA + seed.stream("early").exponential(mean_extra, n_courses)
            z = z + full * extra
        simulated = terms.moments(floats(z), reserved_seats)[-n_courses:]
        gap = np.log((target + 0.1) / (simulated + 0.1)) * ~(full & (step >= STEPS))
        gain *= np.where(
            gap * last_gap > 0, GAIN_GROWTH, np.where(gap * last_gap < 0, GAIN_DECAY, 1)
        )
        move = np.clip(gain * gap, -LONGEST_STEP, LONGEST_STEP)
        last_gap = gap
        # Rounding each step keeps the build the same on processors that differ in the last bits.
        z = np.round(np.clip(z + move, *Z_RANGE), 3)
    return floats(z)
