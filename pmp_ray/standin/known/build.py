"""Building the stand-in: a university whose enrolments are one term of its own model."""

from dataclasses import replace

from pmp_ray.randomness import Seed
from pmp_ray.standin.known.layout import lay_out
from pmp_ray.standin.known.plan import Plan
from pmp_ray.standin.known.popularity import fit_courses, fit_tables, nudge
from pmp_ray.standin.published import Profile
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

SEED, REHEARSAL = Seed(0, "stand-in"), Seed(0, "stand-in rehearsal")


def build(profile: Profile) -> tuple[University, UtilityModel]:
    """Build a university and its model, with enrolments that are one term drawn from the model.

    The term is RSD with the adjusted reserves, which is what calibration assumes of it.
    """
    plan = Plan.without_reserves(profile, *lay_out(profile, SEED))
    z = fit_tables(plan, fit_courses(plan), REHEARSAL)
    plan = plan.with_reserves(plan.register(z, REHEARSAL))
    z = nudge(plan, fit_tables(plan, z, SEED), SEED)
    term = plan.register(z, SEED)
    model = UtilityModel(profile.theta, profile.gamma, z)
    return replace(term, capacity=plan.capacities(term)), model
