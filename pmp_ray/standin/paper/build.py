"""Building `paper`: invent a term, adjust its reserves by Hall's conditions, and estimate z."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Floats
from pmp_ray.randomness import Seed
from pmp_ray.standin.paper.estimator import SimulatedTerms, estimate_z, model_with
from pmp_ray.standin.paper.knobs import UNFITTED, Assumptions, Knobs
from pmp_ray.standin.paper.term import (
    invent_term,
    shortfall,
    with_the_papers_count_of_adjusted_courses,
)
from pmp_ray.university.hall import adjusted_reserves
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

ROUNDS = 100  # simulated terms, as in the paper


class Built(NamedTuple):
    """A stand-in and its model, with what `targets.py` needs to judge them."""

    university: University
    model: UtilityModel
    moments: Floats  # of the model, under the reserves that it was estimated with
    adjusted_at_first: int  # the courses that broke their reserves, before the count was set


def layout_seed(number: int) -> Seed:
    """Number 0 is the layout that ships. The fit of the knobs uses none of the others."""
    return Seed(number, "paper stand-in")


def build(
    knobs: Knobs,
    seed: Seed,
    rounds: int = ROUNDS,
    *,
    assumed: Assumptions = UNFITTED,
    with_reserves: bool = True,
) -> Built:
    """Invent a term with these knobs, and estimate its model.

    `with_reserves=False` estimates z as though no seat had been reserved.
    """
    invented = invent_term(knobs, seed, assumed)
    university = with_the_papers_count_of_adjusted_courses(invented)
    seats = adjusted_reserves(university)
    if not with_reserves:
        seats = np.zeros_like(seats)
    terms = SimulatedTerms(university, rounds, seed)
    z = estimate_z(university, terms, seats, seed, assumed.mean_extra_z)
    adjusted = int(np.count_nonzero(shortfall(invented) > 0))
    return Built(university, model_with(z), terms.moments(z, seats), adjusted)
