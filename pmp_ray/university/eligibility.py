"""Who may take which section. What she may not take is off her list, under every mechanism."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Eligibility:
    """Sections with the same conditions share a *rule*. Rule 0 admits everyone."""

    rule: Ints  # of each offering
    admits: Bools  # rules × students
    stated_utility: Floats  # of each preference, before any was barred

    def allows(self, student: Any, offering: Any) -> NDArray[np.bool_]:
        """Whether each student meets the conditions of her section."""
        return np.asarray(self.admits[self.rule[offering], student])
