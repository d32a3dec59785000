"""What in a university's data limits the fit, in plain words."""

import numpy as np

from pmp_ray.arrays import Bools
from pmp_ray.calibration.fit import Fit
from pmp_ray.calibration.search import HIGHEST_Z
from pmp_ray.settings import keys
from pmp_ray.university.censoring import uncensored_seats
from pmp_ray.university.university import University

NOTABLY_CENSORED = 0.05  # hidden demand, as a share of the seats taken
NEAR_BOUND = 0.1  # a z within this of the bound, or past it, sits at the bound
MANY_AT_BOUND = 0.05  # as a share of the courses with students


def data_warnings(
    university: University, max_courses: int, choice_rule: str = keys.CHOICE_RULE.default
) -> list[str]:
    warnings = []
    n_students = len(university.students)
    n_untimed = int(np.isnan(university.registration_rank).sum())
    if n_untimed:
        warnings.append(
            f"{n_untimed:,} of {n_students:,} students have no registration time. Each is ranked "
            "in the middle of her year, so the popularity of full courses is less certain."
        )
    if len(university.colleges) == 1:
        warnings.append("There is a single college, so γ is zero and only θ and z are fitted.")
    empty = university.enrolled == 0
    if empty.any():
        warnings.append(
            f"{_some(university, empty)} have no students. "
            "The data says only that their z is low, and they get no standard error."
        )
    if university.choice_weights is not None:
        unseen = (university.enrolled > 0) & ~university.choice_weights.any(axis=0)
        if unseen.any():
            warnings.append(
                f"{_some(university, unseen)} have students, but no row in choice_weights. Nobody "
                "would consider them, so the model cannot fit. Add them, or remove that table."
            )
    elif choice_rule != "uncensored":
        warnings += _of_censoring(university)
    seats = university.by_college(university.seats_by_group())
    n_zero_moments = int((seats.sum(axis=2) == 0).sum() + (seats.sum(axis=1) == 0).sum())
    if n_zero_moments:
        warnings.append(
            f"{n_zero_moments} moments by college and year, or by pair of colleges, are zero. "
            "Their parameters are not pinned down, and get no standard error."
        )
    load = np.bincount(university.enrollments.student, minlength=n_students)
    n_overloaded = int((load > university.limits(max_courses)).sum())
    if n_overloaded:
        warnings.append(
            f"{n_overloaded:,} students took more courses than the model allows them. "
            f"If they are many, set max_courses above {max_courses}."
        )
    return warnings


def taste_warnings(fit: Fit) -> list[str]:
    """What makes a fit's δ doubtful: no standard error, or many z at their bound."""
    if not fit.has_taste:
        return []
    warnings = []
    university = fit.university
    if np.isnan(fit.delta_std_error):
        (favoured_seats,) = fit.observed[fit.layout.delta]
        warnings.append(
            f"The data does not pin down δ: {favoured_seats:,.0f} of the "
            f"{university.enrolled.sum():,} seats taken are in a course that favours the student. "
            "Check the departments and reservations, or fit without eligibility_taste."
        )
    has_students = university.enrolled > 0
    at_bound = has_students & (fit.model.z > HIGHEST_Z - NEAR_BOUND)
    if at_bound.sum() >= MANY_AT_BOUND * has_students.sum():
        warnings.append(
            f"{_some(university, at_bound)} have a z at the search's bound of {HIGHEST_Z:g}, or "
            "past it. The model cannot make them as popular as the data has them, and δ may be "
            "making up for that. Check choice_set_size= and the reservations, and compare a fit "
            "without eligibility_taste."
        )
    return warnings


def _of_censoring(university: University) -> list[str]:
    """A warning, if courses that closed early seem to hide much demand."""
    hidden = (uncensored_seats(university) - university.seats_by_group()).sum(axis=0)
    share = hidden.sum() / len(university.enrollments.course)
    if share < NOTABLY_CENSORED:
        return []
    return [
        f"The enrolments look censored: {_some(university, hidden >= 1)} closed before all could "
        f"register, which hides demand of about {share:.0%} of the seats taken. The paper's choice "
        "rule assumes that those who were shut out did not want them, and so understates "
        "competition and envy. Add a requests table, or set choice_rule=uncensored."
    ]


def _some(university: University, chosen: Bools) -> str:
    """Count the chosen courses in words, and name the first three."""
    names = [university.courses[course] for course in np.flatnonzero(chosen)]
    examples = ", ".join(names[:3])
    if len(names) > 3:
        examples += ", …"
    return f"{len(names)} of the courses ({examples})"
