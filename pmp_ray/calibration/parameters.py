"""The model's parameters as one vector, θ, γ, z and any δ, and the paper's normalisation."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pmp_ray.arrays import Floats, floats
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

# About one course in fifteen is then acceptable: five of a choice set of 80.
NEUTRAL_Z = -1.5


class Layout:
    """Says where θ, γ and z lie in the vector of parameters, and δ if the fit `has_taste`.

    Moments have the same layout: each parameter stands where the moment that it moves does.
    """

    def __init__(self, university: University, has_taste: bool = False) -> None:
        self.has_taste = has_taste
        self._university = university
        self._sizes = university.group_sizes
        n_groups = university.n_groups
        n_pairs = len(university.colleges) ** 2
        self.theta = slice(0, n_groups)
        self.gamma = slice(n_groups, n_groups + n_pairs)
        self.z = slice(n_groups + n_pairs, n_groups + n_pairs + len(university.courses))
        self.delta = slice(self.z.stop, self.z.stop + has_taste)  # empty without a taste
        self.size: int = self.delta.stop
        # For each college, the college whose students have a γ of zero for its courses. That is
        # the college itself, or the largest one if it has no students.
        students = self._sizes.sum(axis=1)
        self._anchor = np.where(students > 0, np.arange(len(students)), students.argmax())

    def neutral(self) -> Floats:
        """The start of every fit: all students and courses alike."""
        vector = np.zeros(self.size)
        vector[self.z] = NEUTRAL_Z
        return vector

    def names(self, kinds: tuple[str, ...] = ("theta", "gamma", "z", "delta")) -> list[str]:
        """A name for each place in the vector, such as `z[ECON 101]`. `kinds` are the prefixes."""
        university = self._university
        theta, gamma, z, delta = kinds
        names = [
            *(
                f"{theta}[{college},{year}]"
                for college in university.colleges
                for year in university.years
            ),
            *(
                f"{gamma}[{college},{other}]"
                for college in university.colleges
                for other in university.colleges
            ),
            *(f"{z}[{course}]" for course in university.courses),
        ]
        return [*names, delta] if self.has_taste else names

    def model(self, vector: Floats) -> UtilityModel:
        """Split a vector into the model's θ, γ, z and δ."""
        n_colleges = len(self._sizes)
        theta = vector[self.theta].reshape(n_colleges, -1)
        gamma = vector[self.gamma].reshape(n_colleges, -1)
        delta = float(vector[self.delta.start]) if self.has_taste else 0.0
        return UtilityModel(theta, gamma, vector[self.z], delta)

    def vector(self, model: UtilityModel) -> Floats:
        """Join the model's θ, γ and z into one vector, with its δ if the layout has one."""
        delta = [model.delta] if self.has_taste else []
        return floats(np.concatenate([model.theta.ravel(), model.gamma.ravel(), model.z, delta]))

    def normalised(self, vector: Floats) -> Floats:
        """The same utilities, with each college's mean θ and its own γ at zero."""
        model = self.model(vector)
        sizes = self._sizes
        students = np.maximum(sizes.sum(axis=1, keepdims=True), 1)
        mean_theta = (model.theta * sizes).sum(axis=1, keepdims=True) / students
        # What is taken out of θ goes into γ, and what is taken out of γ goes into z.
        theta = (model.theta - mean_theta) * (sizes > 0)
        gamma = model.gamma + mean_theta
        anchor_gamma = gamma[self._anchor, np.arange(len(gamma))]
        z = model.z + anchor_gamma[self._university.course_college]
        return self.vector(replace(model, theta=theta, gamma=gamma - anchor_gamma, z=z))

    def basis(self) -> sparse.csc_array:
        """The directions of movement that keep the normalisation: parameters × directions."""
        basis = sparse.eye_array(self.size, format="lil")
        free = np.ones(self.size, np.bool_)
        n_colleges, n_years = self._sizes.shape
        for college, sizes in enumerate(self._sizes):
            groups = college * n_years + np.arange(n_years)
            # The largest year's θ follows from the others'.
            largest = groups[sizes.argmax()]
            basis[largest, groups] = -sizes / max(sizes.max(), 1)
            free[groups] = (sizes > 0) & (groups != largest)
            free[self.gamma.start + self._anchor[college] * n_colleges + college] = False
        return basis.tocsc()[:, np.flatnonzero(free)]
