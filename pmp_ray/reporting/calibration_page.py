"""A calibration's page: the paper's tables 1–3 and C.1–C.3 for this university, and the fit."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.calibration.fit import Fit
from pmp_ray.calibration.fit_tables import moment_frame, parameter_frame
from pmp_ray.calibration.recovery import recovery
from pmp_ray.reporting.drawing import house_style, panels, picture
from pmp_ray.reporting.names import colour, number
from pmp_ray.reporting.pages import Picture, render
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.tables.build.read_university import Change
from pmp_ray.tables.build.reading import Reading
from pmp_ray.university.model import UtilityModel

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


class TextTable(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]


def verdicts(fit: Fit) -> list[str]:
    """The fit in a few sentences, for the terminal and the page."""
    test, loose = fit.inference.j_test, int((~fit.inference.identified).sum())
    last = fit.history[-1]
    if test.p_value is None:
        tested = f"There is no p-value, because {test.no_p_value_because}."
    else:
        outcome = "rejects" if test.p_value < 0.05 else "does not reject"
        tested = f"With p = {test.p_value:.3f}, the test {outcome} the model at the 5% level."
    settled = (
        "The fit converged"
        if fit.converged
        else "The fit DID NOT CONVERGE (raise max_iterations= to go on)"
    )
    return [
        f"{settled}: the largest change in its last iteration was {last['largest_change']:.3f}, "
        f"and the {test.moments:,} moments are {last['mean_gap_pct']:.1f}% from the data on "
        "average.",
        f"J = {test.statistic:.2f}. Its degrees of freedom are {test.degrees_of_freedom}, from a "
        f"covariance of rank {test.rank:,}; the paper would count "
        f"{test.papers_degrees_of_freedom}. {tested}",
        f"The data does not pin down {loose:,} parameters."
        if loose
        else "The data pins down every parameter.",
        *_misfit(fit),
    ]


def _misfit(fit: Fit) -> list[str]:
    rows = moment_frame(fit)[fit.inference.unmatched]
    if rows.empty:
        return []
    worst = rows.iloc[int((rows["observed"] - rows["fitted"]).abs().argmax())]
    return [
        f"The model CANNOT MATCH {len(rows):,} of the moments: {worst['moment']} is "
        f"{worst['observed']:,.0f} in the data, and {worst['fitted']:,.0f} in the fit. Check "
        "max_courses=, choice_set_size= and the reservations; moments.csv lists every moment."
    ]


def calibration_page(
    fit: Fit,
    changes: list[Change],
    warnings: list[str],
    truth: UtilityModel | None,
    manifest: Mapping[str, Any],
    reading: Reading | None,
) -> str:
    parameters = parameter_frame(fit, truth)
    loose = parameters[~parameters["identified"]]
    with house_style():
        figure = _fitted_against_observed(fit)
    return render(
        "calibration.html",
        fit=fit,
        manifest=manifest,
        reading=reading,
        verdicts=verdicts(fit),
        warnings=warnings,
        figure=figure,
        data=_data_tables(fit, changes),
        estimates=_estimates(fit),
        recovery=None if truth is None else recovery_grid(fit, truth),
        changes=changes,
        loose=[
            (name, number(value, 2))
            for name, value in zip(loose["parameter"], loose["estimate"], strict=True)
        ],
    )


def recovery_grid(fit: Fit, truth: UtilityModel) -> TextTable:
    rows = [
        [name, str(count), number(bias, 3, "+"), number(rmse, 3), number(covered, 1)]
        for name, count, bias, rmse, covered in recovery(parameter_frame(fit, truth)).itertuples(
            index=False
        )
    ]
    columns = ["Parameters", "Identified", "Bias", "RMSE", "95% intervals covering (%)"]
    return TextTable("Recovery of the true parameters", columns, rows)


def _grid(
    title: str, columns: Iterable[str], labels: Iterable[str], values: Any, digits: int
) -> TextTable:
    rows = [
        [label, *(number(value, digits) for value in row)]
        for label, row in zip(labels, values, strict=True)
    ]
    return TextTable(title, ["", *columns], rows)


def _data_tables(fit: Fit, changes: Sequence[Change]) -> list[TextTable]:
    own, seats = fit.university, fit.university.by_college(fit.university.seats_by_group())
    listed: Ints = own.capacity.copy()
    for change in changes:
        if change.change == "capacity raised":
            listed[own.courses.index(change.course)] = change.before
    counts = [
        own.group_sizes.sum(axis=1),
        np.bincount(own.course_college, minlength=len(own.colleges)),
    ]
    over = [[100 * np.mean(own.enrolled - listed >= least) for least in range(6)]]
    totals = own.capacity, own.enrolled, own.reservations.per_course()
    spread = [[*np.quantile(values, QUANTILES), values.sum()] for values in totals]
    with np.errstate(invalid="ignore"):
        loads, shares = (
            seats.sum(axis=2) / own.group_sizes,
            seats.sum(axis=1) / seats.sum(axis=(1, 2))[:, None],
        )
    return [
        _grid(
            "Table 1. Students and courses in each college",
            own.colleges,
            ["Students", "Courses"],
            counts,
            0,
        ),
        _grid(
            "Table 2. Courses by seats taken above capacity",
            (f"≥ {n}" for n in range(6)),
            ["Courses (%)"],
            over,
            1,
        ),
        _grid(
            "Table 3. Quantiles over courses",
            [*(f"{rank:.0%}" for rank in QUANTILES), "Total"],
            ["Capacity", "Enrolment", "Reserved seats"],
            spread,
            0,
        ),
        _grid(
            "Table C.1. Mean number of courses taken",
            map(year_label, own.years),
            own.colleges,
            loads,
            1,
        ),
        _grid(
            "Table C.2. A college's seats (row) by the course's college (%)",
            own.colleges,
            own.colleges,
            100 * shares,
            1,
        ),
    ]


def _estimates(fit: Fit) -> list[TextTable]:
    own, model = fit.university, fit.model
    errors = np.split(fit.inference.std_error, np.cumsum([model.theta.size, model.gamma.size]))

    def with_errors(title: str, columns: Iterable[str], values: Floats, error: Floats) -> TextTable:
        rows = [
            [
                name,
                *(
                    f"{number(value, 2)} ({number(own_error, 2)})"
                    for value, own_error in zip(row, errors_of_row, strict=True)
                ),
            ]
            for name, row, errors_of_row in zip(
                own.colleges, values, error.reshape(values.shape), strict=True
            )
        ]
        return TextTable(f"Table C.3{title}, with standard errors", ["", *columns], rows)

    ranks = ["Least", *(f"{rank:.0%}" for rank in QUANTILES), "Greatest"]
    return [
        with_errors("a. θ by college and year", map(year_label, own.years), model.theta, errors[0]),
        with_errors(
            "b. γ by the student's college (row) and the course's",
            own.colleges,
            model.gamma,
            errors[1],
        ),
        _grid(
            "Table C.3c. Quantiles of z, over courses with students",
            ranks,
            ["z"],
            [np.quantile(model.z[own.enrolled > 0], (0, *QUANTILES, 1))],
            2,
        ),
    ]


def _fitted_against_observed(fit: Fit) -> Picture:
    kinds = list(moment_frame(fit).groupby("kind", sort=False))
    figure, axes = panels(1, len(kinds), 2.7, ["10,000  "], gap=0.4)
    for own, (kind, rows) in zip(axes[0], kinds, strict=True):
        top = 1.05 * max(rows["observed"].max(), rows["fitted"].max(), 1)
        own.plot([0, top], [0, top], color="#999999", linewidth=0.8)
        own.plot(
            rows["observed"], rows["fitted"], "o", markersize=3, alpha=0.6, color=colour("pmp")
        )
        unit = "rank" if kind == "mean rank" else "seats"
        own.set(
            title=str(kind).capitalize(), xlabel=f"Observed ({unit})", xlim=(0, top), ylim=(0, top)
        )
    axes[0, 0].set_ylabel("Fitted")
    caption = (
        "Fitted against observed moments. A full course's moment is its students' mean "
        "registration rank."
    )
    return picture(figure, "fit", "fit", caption)
