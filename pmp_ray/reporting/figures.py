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
    mark_printed,
    name_rows,
    panels,
    picture,
)
from pmp_ray.reporting.names import colour, in_full, in_short
from pmp_ray.reporting.pages import Picture
from pmp_ray.studies.comparison import printed_for
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.sweeps.summary import Summary

MAIN_TEXT = ("pmp", "da_stb", "da_mtb")


def cell_figures(summary: Summary, cell: Cell, of_alternatives: bool) -> Iterator[Picture]:
    """One cell's figures, or with `of_alternatives` those of the alternative mechanisms.

    As in the paper, the main cell's alternatives are shown apart: their effects are larger.
    """
    rivals = summary.rivals(cell)
    benchmark = in_full(summary.benchmark)
    has_alternatives = cell == Cell() and set(MAIN_TEXT) < set(rivals)
    if of_alternatives:
        names = [name for name in rivals if name not in MAIN_TEXT] if has_alternatives else []
    else:
        names = list(MAIN_TEXT) if has_alternatives else rivals
    if names:
        suffix = "_alternatives" if of_alternatives else ""
        caption = f"Students who strictly prefer each mechanism (colour) or {benchmark} (grey)."
        yield picture(
            _preferences(summary, cell, names), f"preferences{suffix}", "preferences", caption
        )
        if any(printed_for(summary, cell, name, "not_indifferent_pct") for name in names):
            figure = _by_year(summary, cell, names, "not_indifferent_pct", "Students (%)")
            caption = f"Students whose schedule changes, against {benchmark}."
            yield picture(figure, f"changed{suffix}", "preferences", caption)
        figure = _by_year(
            summary, cell, names, "changed_utility_gain_pct", "Change in mean utility (%)"
        )
        caption = f"Mean utility among students whose schedule changes, against {benchmark}."
        yield picture(figure, f"utility{suffix}", "utility", caption)
        figure = _by_year(
            summary,
            cell,
            names,
            "utility_sd_change_pct",
            "Change in the standard deviation of utility (%)",
        )
        caption = f"The spread of utility among students, against {benchmark}."
        yield picture(figure, f"spread{suffix}", "utility", caption)
    if not of_alternatives:
        caption = (
            "Students who envy someone of weakly lower priority, and those with a priority "
            "violation."
        )
        yield picture(_fairness(summary, cell), "fairness", "fairness", caption)
        for measure in summary.custom_measures:
            years = years_of(summary, cell, measure)
            figure = _by_year(summary, cell, summary.mechanisms(cell), measure, measure, years)
            caption = f"Your measure {measure}, with 95% intervals."
            yield picture(figure, f"custom-{measure}", CUSTOM_TOPIC, caption)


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
        if ends := printed_for(summary, cell, name, metric, year):
            mark_printed(axes, [sign * end for end in ends], [place, place])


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
    margins = axes[0, 0].get_position().x0, axes[0, -1].get_position().x1
    figure.supxlabel(unit, x=sum(margins) / 2)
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
            if ends := printed_for(summary, cell, name, metric):
                panel.text(1, place, f"{ends[0]:.1f}", color=PAPERS, **beside)
    name_rows(axes[0, 0], map(label, names))
    return figure
