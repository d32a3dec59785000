"""How one university of the ensemble is built: `paper`'s recipe, with its own knobs and layout."""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pmp_ray.randomness import Seed
from pmp_ray.standin.paper.build import ROUNDS, Built, build
from pmp_ray.standin.paper.knobs import Assumptions, Knobs

FITTED = Path(__file__).with_name("knobs.json")


class Recipe(NamedTuple):
    """All that the paper does not give: the number of a random layout, and the knobs."""

    layout: int
    knobs: Knobs
    assumed: Assumptions

    @classmethod
    def of(cls, layout: int, values: list[float]) -> "Recipe":
        """The recipe with these values: the knobs, and then the assumptions."""
        n_knobs = len(Knobs._fields)
        return cls(layout, Knobs(*values[:n_knobs]), Assumptions(*values[n_knobs:]))

    def by_name(self) -> dict[str, float]:
        return {"layout": self.layout, **self.knobs._asdict(), **self.assumed._asdict()}

    def build(self, rounds: int = ROUNDS) -> Built:
        return build(self.knobs, Seed(self.layout, "ensemble layout"), rounds, assumed=self.assumed)


def build_member(name: str) -> Built:
    """Build the university of this name, from the recipe that `fit.py` wrote."""
    stored = json.loads(FITTED.read_text())[name]
    values = [stored[knob] for knob in (*Knobs._fields, *Assumptions._fields)]
    built = Recipe.of(stored["layout"], values).build()
    return built._replace(university=replace(built.university, name=name))
