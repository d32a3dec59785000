"""Building and storing one university of the ensemble, from the knobs that the fit chose."""

from pmp_ray.randomness import Seed
from pmp_ray.standin.ensemble import member_path
from pmp_ray.standin.ensemble.recipe import build_member
from pmp_ray.standin.ensemble.targets import ensemble_targets
from pmp_ray.standin.paper.targets import Target
from pmp_ray.university import snapshot

MARKETS = [Seed(number, "ensemble check") for number in range(10)]  # the fit uses none of them
RESERVE_MARKETS = 100


def rebuild(name: str) -> list[Target]:
    """Store the university of this name, and compare it with what it was fitted to."""
    built = build_member(name)
    member_path(name).write_bytes(snapshot.to_bytes(built.university, built.model))
    return ensemble_targets(built, MARKETS, RESERVE_MARKETS, margin=0)
