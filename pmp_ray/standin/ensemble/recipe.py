"""How one university of the ensemble is built: `paper`'s recipe, with its own knobs and layout."""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pmp_ray.randomness import Seed
from pmp_ray.standin.ensemble import MEMBERS
from pmp_ray.standin.paper.build import ROUNDS, Built, build
from pmp_ray.standin.paper.knobs import Assumptions, Knobs

FITTED = Path(__file__).with_name("knobs.json")


class Recipe(NamedTuple):
    """All the numbers that the paper does not give."""

    knobs: Knobs
    assumed: Assumptions

    @classmethod
    def of(cls, values: list[float]) -> "Recipe":
        """The recipe with these values: the knobs, and then the assumptions."""
        n_knobs = len(Knobs._fields)
        return cls(Knobs(*values[:n_knobs]), Assumptions(*values[n_knobs:]))

    def by_name(self) -> dict[str, float]:
        return self.knobs._asdict() | self.assumed._asdict()


def fitted_recipes() -> dict[str, Recipe]:
    """Each university's recipe, as `fit.py` wrote it."""
    names = (*Knobs._fields, *Assumptions._fields)
    stored = json.loads(FITTED.read_text())
    return {member: Recipe.of([stored[member][name] for name in names]) for member in MEMBERS}


def build_member(name: str, recipe: Recipe, rounds: int = ROUNDS) -> Built:
    """Build the university of this name, whose random layout follows from the name alone."""
    layout = Seed(MEMBERS.index(name), "ensemble layout")
    built = build(recipe.knobs, layout, rounds, assumed=recipe.assumed)
    return built._replace(university=replace(built.university, name=name))
