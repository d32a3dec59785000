"""The student utility model of section 4.1: θ + γ + z + σε."""

from dataclasses import dataclass

from pmp_ray.arrays import Floats, floats
from pmp_ray.university.university import University, fingerprint


@dataclass(frozen=True, eq=False)
class UtilityModel:
    """The parameters, in the order of one university's colleges, years and courses."""

    theta: Floats  # colleges × years: how much a student wants courses at all
    gamma: Floats  # her college × the course's college
    z: Floats  # each course's popularity

    def mean_utility(self, university: University) -> Floats:
        """Utility before noise, as groups × courses."""
        by_college = self.gamma[:, university.course_college] + self.z
        mean = self.theta[:, :, None] + by_college[:, None, :]
        return floats(mean.reshape(university.n_groups, -1))

    def fingerprint(self) -> str:
        return fingerprint([self.theta, self.gamma, self.z])
