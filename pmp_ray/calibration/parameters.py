"""The model's parameters as one vector, θ then γ then z, and the paper's normalisation."""

import numpy as np
from scipy import sparse

from pmp_ray.arrays import Floats, floats
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

# About one course in fifteen is then acceptable: five of a choice set of 80.
NEUTRAL_Z = -1.5


class Layout:
    """Moments have the same layout: each parameter stands where the moment that it moves does."""

    def __init__(self, university: University) -> None:
        self._university, self._sizes = university, university.group_sizes
        n_groups, n_pairs = university.n_groups, len(university.colleges) ** 2
        self.theta = slice(0, n_groups)
        self.gamma = slice(n_groups, n_groups + n_pairs)
        self.z = slice(n_groups + n_pairs, n_groups + n_pairs + len(university.courses))
        self.size: int = self.z.stop
        # Whose γ for each college is zero: its own, or the largest's if it has no students.
        students = self._sizes.sum(axis=1)
        self._anchor = np.where(students > 0, np.arange(len(students)), students.argmax())

    def neutral(self) -> Floats:
        """The start of every fit: all students and courses alike."""
        vector = np.zeros(self.size)
        vector[self.z] = NEUTRAL_Z
        return vector

    def names(self, kinds: tuple[str, str, str] = ("theta", "gamma", "z")) -> list[str]:
        own, (theta, gamma, z) = self._university, kinds
        return [
            *(f"{theta}[{college},{year}]" for college in own.colleges for year in own.years),
            *(f"{gamma}[{college},{other}]" for college in own.colleges for other in own.colleges),
            *(f"{z}[{course}]" for course in own.courses),
        ]

    def model(self, vector: Floats) -> UtilityModel:
        rows = len(self._sizes)
        theta, gamma = vector[self.theta].reshape(rows, -1), vector[self.gamma].reshape(rows, -1)
        return UtilityModel(theta, gamma, vector[self.z])

    def vector(self, model: UtilityModel) -> Floats:
        return floats(np.concatenate([model.theta.ravel(), model.gamma.ravel(), model.z]))

    def normalised(self, vector: Floats) -> Floats:
        """The same utilities, with each college's mean θ and its own γ at zero."""
        model, sizes = self.model(vector), self._sizes
        mean = (model.theta * sizes).sum(axis=1, keepdims=True) / np.maximum(
            sizes.sum(axis=1, keepdims=True), 1
        )
        gamma = model.gamma + mean
        own = gamma[self._anchor, np.arange(len(gamma))]
        z = model.z + own[self._university.course_college]
        return self.vector(UtilityModel((model.theta - mean) * (sizes > 0), gamma - own, z))

    def basis(self) -> sparse.csc_array:
        """Parameters × free directions. Moving along these keeps the normalisation."""
        basis, free = sparse.eye_array(self.size, format="lil"), np.ones(self.size, np.bool_)
        n_colleges, n_years = self._sizes.shape
        for college, sizes in enumerate(self._sizes):
            groups = college * n_years + np.arange(n_years)
            # The largest year's θ follows from the others'.
            largest = groups[sizes.argmax()]
            basis[largest, groups] = -sizes / max(sizes.max(), 1)
            free[groups] = (sizes > 0) & (groups != largest)
            free[self.gamma.start + self._anchor[college] * n_colleges + college] = False
        return basis.tocsc()[:, np.flatnonzero(free)]
