"""One cell's figures, as in section 4 and appendix D."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from pmp_ray.engine.cell import Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.custom_measures import TOPIC as CUSTOM_TOPIC
from pmp_ray.reporting.custom_measures import years_of
from pmp_ray.reporting.drawing import (
    GREY,
    PAPERS,
    bars,
    label_below,
    mark_printed,
    name_rows,
    panels,
    picture,
)
from pmp_ray.reporting.names import colour, in_full, in_short
from pmp_ray.reporting.outline import MAIN_TEXT, figure_number
from pmp_ray.reporting.pages import Picture
from pmp_ray.studies.comparison import is_comparable, printed_for
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.sweeps.summary import Summary


def cell_figures(summary: Summary, cell: Cell, of_alternatives: bool) -> Iterator[Picture]:
    """One cell's figures, or with `of_alternatives` those of the alternative mechanisms.

    As in the paper, the main cell's alternatives are shown apart: their effects are larger.
    """
    rivals = summary.rivals(cell)
    has_alternatives = cell == Cell() and set(MAIN_TEXT) < set(rivals)
    if of_alternatives:
        names = [name for name in rivals if name not in MAIN_TEXT] if has_alternatives else []
    else:
        names = list(MAIN_TEXT) if has_alternatives else rivals
    if names:
        for drawn in _against_the_benchmark(summary, cell, names):
            number = figure_number(drawn.name, cell, names) if is_comparable(summary) else ""
            name = f"{drawn.name}_alternatives" if of_alternatives else drawn.name
            yield drawn._replace(name=name, number=number)
    if not of_alternatives:
        caption = (
            "Students who envy someone of weakly lower priority, and those with a priority "
            "violation."
        )
        tables = "envy", "priority_violation"
        yield picture(_fairness(summary, cell), "fairness", "fairness", caption, tables)
        for measure in summary.custom_measures:
            years = years_of(summary, cell, measure)
            figure = _by_year(summary, cell, summary.mechanisms(cell), measure, measure, years)
            yield picture(figure, f"custom-{measure}", CUSTOM_TOPIC, f"Your measure {measure}.")


def _against_the_benchmark(summary: Summary, cell: Cell, names: list[str]) -> Iterator[Picture]:
    """The figures that set these mechanisms against the benchmark, year by year."""
    benchmark = in_full(summary.benchmark)
    caption = (
        f"Each student's preferred mechanism, by year of study: those who strictly prefer it "
        f"(colour), or {benchmark} (grey). A year's bar is a share of that year."
    )
    tables = "prefer_mechanism", "prefer_benchmark"
    yield picture(_preferences(summary, cell, names), "preferences", "preferences", caption, tables)
    if any(printed_for(summary, cell, name, "not_indifferent_pct") for name in names):
        figure = _by_year(summary, cell, names, "not_indifferent_pct", "Students (%)")
        caption = f"Students whose schedule changes, against {benchmark}."
        tables = "indifferent", "changed_schedules"
        yield picture(figure, "changed", "preferences", caption, tables)
    unit = "Change in mean utility among students whose schedule changes (%)"
    figure = _by_year(summary, cell, names, "changed_utility_gain_pct", unit)
    caption = f"Improvements in utility among students with changing schedules, over {benchmark}."
    yield picture(figure, "utility", "utility", caption, ["changed_utility_gain"])
    unit = "Change in the standard deviation of utility (%)"
    figure = _by_year(summary, cell, names, "utility_sd_change_pct", unit)
    caption = f"The change in the standard deviation of students' utilities, against {benchmark}."
    yield picture(figure, "spread", "utility", caption, ["utility_sd_change"])


def _mark(
    axes: Axes,
    summary: Summary,
    cell: Cell,
    names: list[str],
    metric: str,
    year: int | None,
    sign: int = 1,
) -> None:
    """Mark the paper's value on the bar of each mechanism for which it prints one."""
    for place, name in enumerate(names):
        if mark := printed_for(summary, cell, name, metric, year):
            mark_printed(axes, mark, [sign * mark.low, sign * mark.high], [place, place])


def _height(names: list[str]) -> float:
    """The height in inches of a figure with a bar for each of these mechanisms."""
    return 1.05 + 0.3 * len(names)


def _by_year(
    summary: Summary,
    cell: Cell,
    names: list[str],
    metric: str,
    unit: str,
    years: list[int | None] | None = None,
) -> Figure:
    """A panel for each year, with a bar for each mechanism."""
    years = years or [None, *summary.years]
    figure, axes = panels(1, len(years), _height(names), map(label, names), sharex=True)
    for panel, year in zip(axes[0], years, strict=True):
        bars(
            panel,
            [summary.estimate(cell, name, metric, year) for name in names],
            list(map(colour, names)),
        )
        _mark(panel, summary, cell, names, metric, year)
        panel.set_title(year_label(year))
    name_rows(axes[0, 0], map(label, names))
    label_below(figure, unit)
    return figure


def _preferences(summary: Summary, cell: Cell, names: list[str]) -> Figure:
    """Bars to the right for those who prefer a mechanism, and to the left for the benchmark."""
    benchmark = in_short(summary.benchmark)
    unit = f"← prefer {benchmark}      Students (%)      prefer the mechanism →"
    figure = _by_year(summary, cell, names, "prefer_mechanism_pct", unit)
    for panel, year in zip(figure.axes, [None, *summary.years], strict=True):
        against = [summary.estimate(cell, name, "prefer_benchmark_pct", year) for name in names]
        bars(panel, against, GREY, sign=-1)
        _mark(panel, summary, cell, names, "prefer_benchmark_pct", year, sign=-1)
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
    name_rows(figure.axes[0], map(label, names))
    return figure


def _fairness(summary: Summary, cell: Cell) -> Figure:
    """A panel for envy and one for priority violations, with a bar for each mechanism."""
    names = summary.mechanisms(cell)
    figure, axes = panels(1, 2, _height(names), map(label, names))
    titles = {"envy_pct": "Any envy", "priority_violation_pct": "Priority violation"}
    for panel, (metric, title) in zip(axes[0], titles.items(), strict=True):
        estimates = [summary.estimate(cell, name, metric) for name in names]
        bars(panel, estimates, list(map(colour, names)))
        _mark(panel, summary, cell, names, metric, None)
        panel.set(title=title, xlabel="Students (%)")
        # The numbers stand in columns of their own, so that ours is never read as a mark's.
        widest = max(panel.get_xlim()[1], 1)
        panel.set_xticks([tick for tick in panel.get_xticks() if 0 <= tick <= widest])
        panel.set_xlim(0, 1.32 * widest)
        beside = {"transform": panel.get_yaxis_transform(), "va": "center", "ha": "right"}
        for place, (name, estimate) in enumerate(zip(names, estimates, strict=True)):
            panel.text(0.88, place, f"{estimate.mean:.1f}", **beside)
            if mark := printed_for(summary, cell, name, metric):
                panel.text(1, place, f"{mark.low:.1f}", color=PAPERS, **beside)
    name_rows(axes[0, 0], map(label, names))
    return figure
