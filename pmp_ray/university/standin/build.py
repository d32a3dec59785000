"""Building the stand-in: fit z to the paper's input tables, then let its students register."""

from dataclasses import replace

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.serial_dictatorship import serial_dictatorship
from pmp_ray.randomness import Seed
from pmp_ray.university.hall import confined_students, seats_needed
from pmp_ray.university.markets import Cell, MarketSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.standin import published
from pmp_ray.university.standin.layout import lay_out, quantile_curve
from pmp_ray.university.standin.published import Profile
from pmp_ray.university.university import Enrollments, University

SEED = Seed(0, "stand-in")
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


def build(profile: Profile) -> tuple[University, UtilityModel]:
    """A university whose enrolments are one draw from the model returned with it."""
    planned, full = lay_out(profile, SEED)
    z = _fit_courses(profile, planned, full)
    if profile.fit_to_tables:
        z = _fit_tables(profile, planned, full, z)
    term = _register(profile, planned, full, z, SEED)
    capacity = _final_capacities(profile, term, full)
    return replace(term, capacity=capacity), UtilityModel(profile.theta, profile.gamma, z)


def _register(
    profile: Profile, planned: University, capped: Bools, z: Floats, seed: Seed
) -> University:
    """One term of RSD. As in the paper's data, reservations and most capacities give way."""
    roomy = ints(np.where(capped, planned.capacity, planned.capacity + len(planned.students)))
    model = UtilityModel(profile.theta, profile.gamma, z)
    market = MarketSampler(replace(planned, capacity=roomy), model).draw(Cell("none"), seed)
    market = market.with_reserved_seats(0 * market.reservations.seats)
    lottery = Lottery.draw(market.n_students, seed)
    held = serial_dictatorship(market, lottery).share > 0
    return replace(
        planned,
        enrollments=Enrollments(market.entries.student[held], market.entries.course[held]),
        registration_rank=floats(1 + np.argsort(lottery.seniority_order(market.year))),
    )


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
    # Rounding each step keeps the build the same on processors that differ in the last bits.
    return floats(np.round(np.clip(z, *published.Z_RANGE), 3))


def _fit_courses(profile: Profile, planned: University, full: Bools) -> Floats:
    """Fit z to course sizes and to its own quantiles together.

    Full courses take the highest z. The paper tells them apart by how early they fill, so among
    them the order is that of their students' seniority.
    """
    weights = planned.choice_weights
    assert weights is not None
    size, curve = weights.sum(axis=0), _z_curve(len(full))
    seniority = (np.arange(planned.n_groups) % len(planned.years)) @ weights / np.maximum(size, 1)
    z = enough_to_fill = np.full(len(size), published.Z_QUANTILES[2])
    for step in range(40):
        ranked = step >= 10
        term = _register(profile, planned, full & ranked, z, Seed(step, "stand-in fit"))
        order = np.argsort(np.where(full, 10 + seniority.round(6), z), kind="stable")
        target, pull = curve[np.argsort(order)], QUANTILE_PULL * (ranked and profile.fit_to_tables)
        gap = np.log((size + 1) / (term.enrolled + 1)) + pull * (target - z)
        z = z + min(0.8, 8 / (step + 1)) * gap / (SLOPE + pull)
        if ranked:
            z = np.where(full, np.maximum(target, enough_to_fill), z)
        else:
            enough_to_fill = z + 0.3
        z = _rounded(z)
    return z


def _fit_tables(profile: Profile, planned: University, full: Bools, start: Floats) -> Floats:
    """Move z as little as will give the term the paper's tables, by Gauss–Newton steps."""
    n_colleges, n_years = profile.theta.shape
    students = planned.group_sizes
    college_seats = (students * profile.mean_load).sum(axis=1)
    member = np.eye(n_colleges)[planned.course_college].T
    total_scale = TOTAL_SCALE * profile.enrolled
    z = start
    for _ in range(30):
        term = _register(profile, planned, full, z, SEED)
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


def _final_capacities(profile: Profile, term: University, full: Bools) -> Ints:
    """Capacities near the paper's quantiles, with its counts of full and of adjusted courses.

    Only capacities that did not bind are changed, so the enrolments remain the model's draw.
    """
    reservations = term.reservations
    needed = np.array(
        [
            seats_needed(confined, seats)
            for confined, seats in zip(
                confined_students(term),
                np.split(reservations.seats, reservations.start[1:-1]),
                strict=True,
            )
        ]
    )
    least = np.maximum(term.enrolled + ~full, reservations.per_course())
    urge = np.where(needed <= least, -np.inf, np.where(full, np.inf, needed / term.capacity))
    adjusted = np.zeros(len(full), np.bool_)
    adjusted[np.argsort(-urge, kind="stable")[: profile.adjusted_courses]] = True
    adjusted &= needed > least
    least = np.where(adjusted | full, least, np.maximum(least, needed))
    most = np.where(full, least, np.where(adjusted, needed - 1, profile.capacity))
    curve = quantile_curve(published.CAPACITY_QUANTILES, 3, len(full), profile.capacity)
    capacity = np.clip(term.capacity, least, most)
    for _ in range(10):
        capacity = np.clip(curve[np.argsort(np.argsort(capacity, kind="stable"))], least, most)
    return ints(capacity)
