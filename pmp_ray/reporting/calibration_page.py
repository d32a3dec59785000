"""A calibration's page: the paper's tables 1–3 and C.1–C.3 for this university, and the fit."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints
from pmp_ray.calibration.fit import Fit
from pmp_ray.calibration.fit_tables import FAVOURED_SEATS, moment_frame, parameter_frame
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
    test = fit.inference.j_test
    n_unidentified = int((~fit.inference.identified).sum())
    last = fit.history[-1]
    if test.p_value is None:
        tested = f"There is no p-value, because {test.no_p_value_because}."
    else:
        outcome = "rejects" if test.p_value < 0.05 else "does not reject"
        tested = f"With p = {test.p_value:.3f}, the test {outcome} the model at the 5% level."
    if fit.converged:
        settled = "The fit converged"
    else:
        settled = "The fit DID NOT CONVERGE (raise max_iterations= to go on)"
    if n_unidentified:
        pinned_down = f"The data does not pin down {n_unidentified:,} parameters."
    else:
        pinned_down = "The data pins down every parameter."
    return [
        f"{settled}: the largest change in its last iteration was {last['largest_change']:.3f}, "
        f"and the {test.moments:,} moments are {last['mean_gap_pct']:.1f}% from the data on "
        "average.",
        f"J = {test.statistic:.2f}. Its degrees of freedom are {test.degrees_of_freedom}, from a "
        f"covariance of rank {test.rank:,}; the paper would count "
        f"{test.papers_degrees_of_freedom}. {tested}",
        pinned_down,
        *_taste(fit),
        *_misfit(fit),
    ]


def _taste(fit: Fit) -> list[str]:
    """A sentence on δ, if it was estimated."""
    if not fit.has_taste:
        return []
    if np.isnan(fit.delta_std_error):
        certainty = "but the data does not pin it down"
    else:
        certainty = f"with a standard error of {number(fit.delta_std_error, 3)}"
    return [
        "The taste for the courses that favour a student is "
        f"δ = {number(fit.model.delta, 3)}, {certainty}."
    ]


def _misfit(fit: Fit) -> list[str]:
    """A sentence on the moments that the model cannot match, if there are any."""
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
    """The table of how near the estimates came to the true parameters."""
    by_kind = recovery(parameter_frame(fit, truth))
    rows = [
        [name, str(count), number(bias, 3, "+"), number(rmse, 3), number(covered, 1)]
        for name, count, bias, rmse, covered in by_kind.itertuples(index=False)
    ]
    columns = ["Parameters", "Identified", "Bias", "RMSE", "95% intervals covering (%)"]
    return TextTable("Recovery of the true parameters", columns, rows)


def _grid(
    title: str, columns: Iterable[str], labels: Iterable[str], values: Any, digits: int
) -> TextTable:
    """A table of a matrix of numbers, with a label for each row."""
    rows = [
        [label, *(number(value, digits) for value in row)]
        for label, row in zip(labels, values, strict=True)
    ]
    return TextTable(title, ["", *columns], rows)


def _data_tables(fit: Fit, changes: Sequence[Change]) -> list[TextTable]:
    """The paper's tables 1–3, C.1 and C.2, which describe the data."""
    university = fit.university
    seats = university.by_college(university.seats_by_group())
    listed_capacity: Ints = university.capacity.copy()
    for change in changes:
        if change.change == "capacity raised":
            listed_capacity[university.courses.index(change.course)] = change.before
    counts = [
        university.group_sizes.sum(axis=1),
        np.bincount(university.course_college, minlength=len(university.colleges)),
    ]
    over_capacity = [
        [100 * np.mean(university.enrolled - listed_capacity >= least) for least in range(6)]
    ]
    per_course = university.capacity, university.enrolled, university.reservations.per_course()
    quantiles = [[*np.quantile(values, QUANTILES), values.sum()] for values in per_course]
    with np.errstate(invalid="ignore"):
        loads = seats.sum(axis=2) / university.group_sizes
        shares = seats.sum(axis=1) / seats.sum(axis=(1, 2))[:, None]
    return [
        _grid(
            "Table 1. Students and courses in each college",
            university.colleges,
            ["Students", "Courses"],
            counts,
            0,
        ),
        _grid(
            "Table 2. Courses by seats taken above capacity",
            (f"≥ {least}" for least in range(6)),
            ["Courses (%)"],
            over_capacity,
            1,
        ),
        _grid(
            "Table 3. Quantiles over courses",
            [*(f"{rank:.0%}" for rank in QUANTILES), "Total"],
            ["Capacity", "Enrolment", "Reserved seats"],
            quantiles,
            0,
        ),
        _grid(
            "Table C.1. Mean number of courses taken",
            map(year_label, university.years),
            university.colleges,
            loads,
            1,
        ),
        _grid(
            "Table C.2. A college's seats (row) by the course's college (%)",
            university.colleges,
            university.colleges,
            100 * shares,
            1,
        ),
    ]


def _estimates(fit: Fit) -> list[TextTable]:
    """The paper's table C.3: θ and γ with their standard errors, the quantiles of z, and any δ."""
    university, model = fit.university, fit.model
    ends = np.cumsum([model.theta.size, model.gamma.size])
    theta_error, gamma_error, _ = np.split(fit.inference.std_error, ends)

    def with_errors(
        title: str, columns: Iterable[str], values: Floats, errors: Floats
    ) -> TextTable:
        rows = []
        by_college = zip(university.colleges, values, errors.reshape(values.shape), strict=True)
        for college, row_values, row_errors in by_college:
            texts = [
                f"{number(value, 2)} ({number(error, 2)})"
                for value, error in zip(row_values, row_errors, strict=True)
            ]
            rows.append([college, *texts])
        return TextTable(f"Table C.3{title}, with standard errors", ["", *columns], rows)

    ranks = ["Least", *(f"{rank:.0%}" for rank in QUANTILES), "Greatest"]
    tables = [
        with_errors(
            "a. θ by college and year", map(year_label, university.years), model.theta, theta_error
        ),
        with_errors(
            "b. γ by the student's college (row) and the course's",
            university.colleges,
            model.gamma,
            gamma_error,
        ),
        _grid(
            "Table C.3c. Quantiles of z, over courses with students",
            ranks,
            ["z"],
            [np.quantile(model.z[university.enrolled > 0], (0, *QUANTILES, 1))],
            2,
        ),
    ]
    return [*tables, _taste_table(fit)] if fit.has_taste else tables


def _taste_table(fit: Fit) -> TextTable:
    """δ with its standard error, beside its moment as a share of all the seats taken."""
    layout = fit.layout
    shares = [
        number(100 * moments[layout.delta].sum() / moments[layout.theta].sum(), 1)
        for moments in (fit.observed, fit.simulated)
    ]
    estimate = f"{number(fit.model.delta, 3)} ({number(fit.delta_std_error, 3)})"
    return TextTable(
        "The taste for the courses that favour a student, with its standard error",
        ["", "Estimate", "Favoured seats, observed (%)", "Favoured seats, fitted (%)"],
        [["δ", estimate, *shares]],
    )


def _fitted_against_observed(fit: Fit) -> Picture:
    moments = moment_frame(fit)
    # δ's moment is a single number, which its table shows.
    kinds = list(moments[moments["kind"] != FAVOURED_SEATS].groupby("kind", sort=False))
    figure, axes = panels(1, len(kinds), 2.7, ["10,000  "], gap=0.4)
    for panel, (kind, rows) in zip(axes[0], kinds, strict=True):
        top = 1.05 * max(rows["observed"].max(), rows["fitted"].max(), 1)
        panel.plot([0, top], [0, top], color="#999999", linewidth=0.8)
        panel.plot(
            rows["observed"], rows["fitted"], "o", markersize=3, alpha=0.6, color=colour("pmp")
        )
        unit = "rank" if kind == "mean rank" else "seats"
        panel.set(
            title=str(kind).capitalize(), xlabel=f"Observed ({unit})", xlim=(0, top), ylim=(0, top)
        )
    axes[0, 0].set_ylabel("Fitted")
    caption = (
        "Fitted against observed moments. A full course's moment is its students' mean "
        "registration rank."
    )
    return picture(figure, "fit", "fit", caption)
