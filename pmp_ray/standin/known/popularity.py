"""Fitting the stand-in's z to the paper's input tables."""

import numpy as np

from pmp_ray.arrays import Floats, floats, order_of_distinct
from pmp_ray.randomness import Seed
from pmp_ray.standin import published
from pmp_ray.standin.known.plan import Plan

# Near z = -1.5, a course's enrolment grows about this fast with z, in logs.
SLOPE = 2.0
# How hard z is pulled to the paper's quantiles, against SLOPE for the course's own enrolment.
QUANTILE_PULL = 4.0
# Gaps that count alike in the fit to the tables: one z, a load, a share, a quantile, the total.
Z_SCALE = 0.3
LOAD_SCALE = 0.03
SHARE_SCALE = 0.5
QUANTILE_SCALE = 0.03
TOTAL_SCALE = 0.004
NUDGE, MOST_NUDGES = 0.1, 30


def _z_curve(count: int) -> Floats:
    """Ascending values with the paper's quantiles; the tail bends smoothly to its maximum."""
    rank = (np.arange(count) + 0.5) / count
    least, most = published.Z_RANGE
    body = np.interp(rank, (0, *published.QUANTILES), (least, *published.Z_QUANTILES))
    beyond = np.maximum(np.log(0.10 / (1 - rank)), 0)
    slope = (published.Z_QUANTILES[-1] - published.Z_QUANTILES[-2]) / np.log(0.25 / 0.10)
    bend = most - body[-1] - slope * beyond[-1]
    return floats(body + slope * beyond + bend * (beyond / beyond[-1]) ** 2)


def _rounded(z: Floats) -> Floats:
    """z within the paper's range, to three decimals."""
    # Rounding each step keeps the build the same on processors that differ in the last bits.
    return floats(np.round(np.clip(z, *published.Z_RANGE), 3))


def fit_courses(plan: Plan) -> Floats:
    """Fit z to course sizes and to its own quantiles together.

    Full courses take the highest z. The paper tells them apart by how early they fill, so among
    them the order is that of their students' seniority.
    """
    profile, planned, full = plan.profile, plan.university, plan.full
    weights = planned.choice_weights
    assert weights is not None
    size, curve = weights.sum(axis=0), _z_curve(len(full))
    seniority = (np.arange(planned.n_groups) % len(planned.years)) @ weights / np.maximum(size, 1)
    z = enough_to_fill = np.full(len(size), published.Z_QUANTILES[2])
    for step in range(40):
        ranked = step >= 10
        term = plan._replace(full=full & ranked).register(z, Seed(step, "stand-in fit"))
        order = np.argsort(np.where(full, 10 + seniority.round(6), z), kind="stable")
        target = curve[order_of_distinct(order)]
        pull = QUANTILE_PULL if ranked and profile.fit_to_tables else 0.0
        gap = np.log((size + 1) / (term.enrolled + 1)) + pull * (target - z)
        z = z + min(0.8, 8 / (step + 1)) * gap / (SLOPE + pull)
        if ranked:
            z = np.where(full, np.maximum(target, enough_to_fill), z)
        else:
            enough_to_fill = z + 0.3
        z = _rounded(z)
    return z


def fit_tables(plan: Plan, start: Floats, seed: Seed) -> Floats:
    """Move z as little as will give the term the paper's tables, by Gauss–Newton steps."""
    profile, planned, full = plan.profile, plan.university, plan.full
    if not profile.fit_to_tables:
        return start
    n_colleges, n_years = profile.theta.shape
    students = planned.group_sizes
    college_seats = (students * profile.mean_load).sum(axis=1)
    member = np.eye(n_colleges)[planned.course_college].T
    total_scale = TOTAL_SCALE * profile.enrolled
    z = start
    for _ in range(30):
        term = plan.register(z, seed)
        seats = term.seats_by_group()
        by_college = term.by_college(seats)
        share_pct = 100 * by_college.sum(axis=1) / by_college.sum(axis=(1, 2))[:, None]
        quantiles = np.quantile(z, published.QUANTILES)
        near = np.exp(-np.square((z - quantiles[:, None]) / 0.15)) * ~full
        gap = np.concatenate(
            [
                (profile.mean_load - by_college.sum(axis=2) / students).ravel() / LOAD_SCALE,
                (profile.college_share_pct - share_pct).ravel() / SHARE_SCALE,
                [(profile.enrolled - seats.sum()) / total_scale],
                (published.Z_QUANTILES - quantiles) / QUANTILE_SCALE,
            ]
        )
        assert planned.choice_weights is not None
        gain = SLOPE * (seats + planned.choice_weights) / 2 * ~full
        share_gain = gain.reshape(n_colleges, n_years, -1).sum(axis=1) / college_seats[:, None]
        share_gain = share_gain[:, None, :] * (100 * member - share_pct[:, :, None])
        jacobian = Z_SCALE * np.vstack(
            [
                gain / students.reshape(-1, 1) / LOAD_SCALE,
                share_gain.reshape(n_colleges**2, -1) / SHARE_SCALE,
                gain.sum(axis=0) / total_scale,
                near / near.sum(axis=1, keepdims=True) / QUANTILE_SCALE,
            ]
        )
        gap += jacobian @ (z - start) / Z_SCALE
        move = jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + np.eye(len(gap)), gap)
        z = _rounded(z + 0.5 * (start + Z_SCALE * move - z))
    return z


def nudge(plan: Plan, z: Floats, seed: Seed) -> Floats:
    """Move z for the few courses that fill in this one term and should not, or the reverse."""
    for _ in range(MOST_NUDGES):
        term = plan.register(z, seed)
        fills = (term.enrolled == term.capacity) & (plan.full | plan.relaxed)
        if (fills == plan.full).all():
            break
        z = _rounded(z + NUDGE * plan.full - NUDGE * fills)
    return z
