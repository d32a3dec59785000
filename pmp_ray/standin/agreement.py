"""How closely the stand-in agrees with the paper's input tables."""

from typing import NamedTuple

import numpy as np

from pmp_ray.standin import published
from pmp_ray.standin.published import PAPER
from pmp_ray.university.hall import capacities_needed
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University


class Agreement(NamedTuple):
    """One quantity, as the paper gives it and as the stand-in has it."""

    quantity: str
    paper: float
    standin: float


def agreement(university: University, model: UtilityModel) -> list[Agreement]:
    """Compare a stand-in with the paper's input tables.

    There is a row for each total and quantile, and for the worst cell of each of the two large
    tables.
    """
    reservations = university.reservations
    needed = capacities_needed(university, reservations.seats)
    rows = [
        Agreement("Students", sum(PAPER.students_by_college), len(university.students)),
        Agreement("Courses", sum(PAPER.courses_by_college), len(university.courses)),
        Agreement(
            "Full courses",
            PAPER.full_courses,
            int((university.enrolled >= university.capacity).sum()),
        ),
        Agreement(
            "Courses with adjusted reserves",
            PAPER.adjusted_courses,
            int((needed > university.capacity).sum()),
        ),
    ]
    for name, values, total, quantiles in (
        ("Capacity", university.capacity, PAPER.capacity, published.CAPACITY_QUANTILES),
        ("Enrolment", university.enrolled, PAPER.enrolled, published.ENROLLMENT_QUANTILES),
        ("Reserved seats", reservations.per_course(), PAPER.reserved, published.RESERVED_QUANTILES),
        ("z", model.z, None, published.Z_QUANTILES),
    ):
        if total is not None:
            rows.append(Agreement(f"{name}, total", total, float(values.sum())))
        rows += [
            Agreement(f"{name}, {rank:.0%} quantile", value, np.quantile(values, rank))
            for rank, value in zip(published.QUANTILES, quantiles, strict=True)
        ]
    by_college = university.by_college(university.seats_by_group())
    loads = by_college.sum(axis=2) / university.group_sizes
    shares = 100 * by_college.sum(axis=1) / by_college.sum(axis=(1, 2))[:, None]
    for name, ours, theirs in (
        ("Mean load, worst gap of 28", loads, PAPER.mean_load),
        ("Cross-college share (%), worst gap of 49", shares, PAPER.college_share_pct),
    ):
        rows.append(Agreement(name, 0, np.abs(ours - theirs).max()))
    return rows
