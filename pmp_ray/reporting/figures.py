"""The figures of section 4 and appendix D."""

from collections.abc import Iterator

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from pmp_ray.mechanisms.registry import BENCHMARK
from pmp_ray.reporting.drawing import INK, Picture, bars, name_rows, panels, picture
from pmp_ray.reporting.names import colour, label, year_label
from pmp_ray.reporting.slices import AXES, SHARES, Slice, gains
from pmp_ray.reporting.summary import Summary
from pmp_ray.sweeps.cell import Cell

MAIN_TEXT = ("pmp", "da_stb", "da_mtb")
_AGAINST = "against RSD with optimal reserves"


def cell_figures(summary: Summary, cell: Cell) -> Iterator[Picture]:
    rivals = summary.rivals(cell)
    sets = {"": rivals} if rivals else {}
    # As in the paper, the alternatives of the main cell are shown apart: their effects are larger.
    if cell == Cell() and set(MAIN_TEXT) < set(rivals):
        sets = {
            "": list(MAIN_TEXT),
            "_alternatives": [name for name in rivals if name not in MAIN_TEXT],
        }
    for suffix, names in sets.items():
        caption = (
            "Students who strictly prefer each mechanism (colour) or RSD with optimal reserves "
            "(grey)."
        )
        yield picture(
            _preferences(summary, cell, names), f"preferences{suffix}", "preferences", caption
        )
        figure = _by_year(
            summary, cell, names, "changed_utility_gain_pct", "Change in mean utility (%)"
        )
        caption = f"Mean utility among students whose schedule changes, {_AGAINST}."
        yield picture(figure, f"utility{suffix}", "utility", caption)
        figure = _by_year(
            summary,
            cell,
            names,
            "utility_sd_change_pct",
            "Change in the standard deviation of utility (%)",
        )
        caption = f"The spread of utility among students, {_AGAINST}."
        yield picture(figure, f"spread{suffix}", "utility", caption)
    caption = (
        "Students who envy someone of weakly lower priority, and those with a priority violation."
    )
    yield picture(_fairness(summary, cell), "fairness", "fairness", caption)


def _height(names: list[str]) -> float:
    return 1.05 + 0.3 * len(names)


def _by_year(summary: Summary, cell: Cell, names: list[str], metric: str, unit: str) -> Figure:
    years = [None, *summary.years]
    figure, axes = panels(1, len(years), _height(names), map(label, names), sharex=True)
    for own, year in zip(axes[0], years, strict=True):
        bars(
            own,
            [summary.estimate(cell, name, metric, year) for name in names],
            list(map(colour, names)),
        )
        own.set_title(year_label(year))
    name_rows(axes[0, 0], map(label, names))
    margins = axes[0, 0].get_position().x0, axes[0, -1].get_position().x1
    figure.supxlabel(unit, x=sum(margins) / 2)
    return figure


def _preferences(summary: Summary, cell: Cell, names: list[str]) -> Figure:
    unit = "← prefer RSD      Students (%)      prefer the mechanism →"
    figure = _by_year(summary, cell, names, "prefer_mechanism_pct", unit)
    for own, year in zip(figure.axes, [None, *summary.years], strict=True):
        against = [summary.estimate(cell, name, "prefer_benchmark_pct", year) for name in names]
        bars(own, against, colour(BENCHMARK), sign=-1)
        own.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
    name_rows(figure.axes[0], map(label, names))
    return figure


def _fairness(summary: Summary, cell: Cell) -> Figure:
    names = summary.mechanisms(cell)
    figure, axes = panels(1, 2, _height(names), map(label, names))
    titles = {"envy_pct": "Any envy", "priority_violation_pct": "Priority violation"}
    for own, (metric, title) in zip(axes[0], titles.items(), strict=True):
        estimates = [summary.estimate(cell, name, metric) for name in names]
        bars(own, estimates, list(map(colour, names)))
        for place, estimate in enumerate(estimates):
            end = (estimate.high if estimate.seeds > 1 else estimate.mean, place)
            own.annotate(
                f"{estimate.mean:.1f}", end, (4, 0), textcoords="offset points", va="center"
            )
        own.set(title=title, xlabel="Students (%)")
        own.set_xlim(0, 1.15 * max(own.get_xlim()[1], 1))
    name_rows(axes[0, 0], map(label, names))
    return figure


def robustness_figure(summary: Summary, lines: list[Slice], name: str) -> Picture:
    """Figure D.7: a row for each line, a column for each year."""
    figure, axes = panels(
        len(lines), len(summary.years), 0.5 + 2.2 * len(lines), ["100 %  "], top=0.65, sharey=True
    )
    for row, line in zip(axes, lines, strict=True):
        x, styles = [line.value(cell) for cell in line.cells], ("-", "--", ":")
        colours = (INK, colour(line.mechanism), colour(BENCHMARK))
        for own, year in zip(row, summary.years, strict=True):
            for (metric, text), style, ink in zip(SHARES.items(), styles, colours, strict=True):
                estimates = [
                    summary.estimate(cell, line.mechanism, metric, year) for cell in line.cells
                ]
                mean, _, low, high, _ = zip(*estimates, strict=True)
                own.plot(
                    x,
                    mean,
                    style,
                    marker="o",
                    markersize=3,
                    color=ink,
                    label=text.format(label(line.mechanism)),
                )
                own.fill_between(x, low, high, color=ink, alpha=0.18, linewidth=0)
            own.set(title=year_label(year), xlabel=AXES[line.axis], ylim=(0, 100))
            if len(x) <= 6:
                own.set_xticks(x, map(line.tick, line.cells))
            own.grid(axis="y")
        row[0].set_ylabel("Students (%)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper center", ncols=3)
    held = "; ".join(line.fixed for line in lines)
    caption = f"{label(lines[0].mechanism)} {_AGAINST}, as one setting varies (held fixed: {held})."
    return picture(figure, name, "robustness", caption)


def priorities_figure(summary: Summary, line: Slice) -> Picture:
    by_cell = [gains(summary, cell, line.mechanism) for cell in line.cells]
    ticks = list(map(line.tick, line.cells))
    figure, axes = panels(1, len(by_cell[0]), _height(ticks), ticks)
    for own, measure in zip(axes[0], by_cell[0], strict=True):
        bars(own, [estimates[measure] for estimates in by_cell], colour(line.mechanism))
        own.set_xlabel(measure)
    name_rows(axes[0, 0], ticks)
    caption = f"{label(line.mechanism)} {_AGAINST}, under each priority structure ({line.fixed})."
    return picture(figure, line.name, "robustness", caption)


def slice_figures(summary: Summary, lines: list[Slice]) -> Iterator[Picture]:
    """The two lines through the first cell share a figure, as in the paper."""
    numeric = [line for line in lines if line.axis != "priority"]
    first = [line for line in numeric if summary.cells[0] in line.cells]
    first = [line for line in first if line.mechanism == first[0].mechanism]
    if first:
        yield robustness_figure(summary, first, "robustness")
    for line in lines:
        if line.axis == "priority":
            yield priorities_figure(summary, line)
        elif line not in first:
            yield robustness_figure(summary, [line], line.name)
