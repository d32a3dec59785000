"""The student utility model of section 4.1: θ + γ + z + σε, and δ where a course favours her."""

from dataclasses import dataclass

from pmp_ray.arrays import Floats, Ints, floats
from pmp_ray.university.favour import Favour, favour_in
from pmp_ray.university.university import University, fingerprint


@dataclass(frozen=True, eq=False)
class UtilityModel:
    """The parameters, in the order of one university's colleges, years and courses."""

    theta: Floats  # colleges × years: how much a student wants courses at all
    gamma: Floats  # her college × the course's college
    z: Floats  # each course's popularity
    delta: float = 0.0  # her taste for the courses that favour her; the paper has none

    def mean_utility(self, university: University) -> Floats:
        """θ + γ + z, as groups × courses: utility before noise, and before any taste."""
        by_college = self.gamma[:, university.course_college] + self.z
        mean = self.theta[:, :, None] + by_college[:, None, :]
        return floats(mean.reshape(university.n_groups, -1))

    def mean_by_student(
        self, university: University, favour: Favour | None = None
    ) -> tuple[Ints, Floats]:
        """Utility before noise, with δ: each student's row, and a table of rows × courses.

        A caller that has the university's `favour` may pass it, to save working it out again.
        """
        by_group = self.mean_utility(university)
        if not self.delta:
            return university.group, by_group
        favour = favour or favour_in(university)
        return favour.subgroup, floats(by_group[favour.group] + self.delta * favour.is_favoured)

    def fingerprint(self) -> str:
        """A hash of the parameters. Stored folders hold it, so a δ of zero is left out."""
        taste = [floats([self.delta])] if self.delta else []
        return fingerprint([self.theta, self.gamma, self.z, *taste])
