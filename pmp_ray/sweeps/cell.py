"""The axes of a sweep."""

from dataclasses import dataclass

from pmp_ray.errors import check_choice, check_number, check_whole
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.university.markets import OWN_PRIORITIES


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
