"""The look that all figures share. Nothing here touches pyplot or its global state."""

import io
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from pmp_ray.reporting.pages import Picture
from pmp_ray.studies.comparison import Mark
from pmp_ray.sweeps.estimate import Estimate

INK, GREY = "#222222", "#8A8A8A"
WIDTH = 9.0  # inches
LABEL_DROP = 0.28  # inches from an axis to its label
BAR_WIDTH = 0.68  # in rows
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.titley": 1.0,  # spares a search for a clear place
    "axes.axisbelow": True,
    "figure.labelsize": 9.5,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "text.parse_math": False,  # a course may be named "$5"
}
PAPERS = "#EE7733"  # the colour of the paper's own values
_FITTED, _COVERED, _MISSED = "fitted", "covered", "missed"  # what each mark of one is
STAMP_LINE = 0.13  # inches


class Stamp(NamedTuple):
    """What every picture of a report says of itself, so that it travels with the file."""

    text: str = ""  # printed in its corner
    is_spread: bool = False  # whether its intervals are spreads over universities


_NO_STAMP = Stamp()
_STAMP = ContextVar("stamp", default=_NO_STAMP)


@contextmanager
def house_style(stamp: Stamp = _NO_STAMP) -> Iterator[None]:
    """Draw in the shared style within this block, with this stamp on every picture."""
    token = _STAMP.set(stamp)
    try:
        with mpl.rc_context(_STYLE):
            yield
    finally:
        _STAMP.reset(token)


def panels(
    rows: int,
    columns: int,
    height: float,
    labels: Iterable[str],
    top: float = 0.3,
    gap: float = 0.16,
    bottom: float = 0.55,
    **options: Any,
) -> tuple[Figure, Any]:
    """A grid of axes, with room on the left for `labels`. Sizes are in inches; `gap` is in panels.

    The margins are set by hand because matplotlib's own layout takes longer than all the drawing.
    """
    room_for_stamp = STAMP_LINE * len(_STAMP.get().text.splitlines())
    height, bottom = height + room_for_stamp, bottom + room_for_stamp
    left = 0.2 + 0.072 * max(map(len, labels))
    width = max(WIDTH, left + 1.3 * columns)
    margins = {
        "left": left / width,
        "right": 1 - 0.2 / width,
        "top": 1 - top / height,
        "bottom": bottom / height,
    }
    figure = Figure(figsize=(width, height))
    spacing = {"wspace": gap, "hspace": 0.55}
    return figure, figure.subplots(
        rows, columns, squeeze=False, gridspec_kw=margins | spacing, **options
    )


def picture(
    figure: Figure, name: str, topic: str, caption: str, tables: Iterable[str] = ()
) -> Picture:
    """Save the figure as PNG and PDF, with the stamp and a key to any of the paper's values.

    `tables` names those that hold its numbers; by default, the one with its own name.
    """
    stamp = _STAMP.get()
    kinds = {
        line.get_label(): line.get_gid()
        for axes in figure.axes
        for line in axes.lines
        if line.get_gid()
    }
    marks = Counter(kinds.values())
    tests = marks[_COVERED] + marks[_MISSED]
    if tests or marks[_FITTED]:
        key = "◆ ▬  the paper"
        caption += " Orange marks the paper's value, or its range."
        if marks[_FITTED]:
            key += "    ◇  fitted, so no test"
            caption += " A hollow mark was fitted."
        figure.text(0.995, 0.01, key, color=PAPERS, ha="right", va="bottom")
    if stamp.is_spread:
        caption += " Each line or band about a mean is the spread over universities."
        if tests:
            caption += (
                f" It covers {marks[_COVERED]} of the {tests} unfitted values that are marked."
            )
    if stamp.text:
        figure.text(0.005, 0.01, stamp.text, color="#CC3311", fontsize=7.5, va="bottom")
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=170, pil_kwargs={"compress_level": 3})
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, topic, caption, png.getvalue(), pdf.getvalue(), tuple(tables) or (name,))


def bars(
    axes: Axes, estimates: Sequence[Estimate], colours: Sequence[str] | str, sign: int = 1
) -> None:
    """Horizontal bars from the top down, with their intervals."""
    places = range(len(estimates))
    outlines = [_bar(place, sign * estimate.mean) for place, estimate in enumerate(estimates)]
    shapes = PolyCollection(outlines, facecolors=colours, linewidths=0)  # far quicker than `barh`
    shapes.sticky_edges.x.append(0)
    axes.add_collection(shapes)
    low = [sign * estimate.low for estimate in estimates]
    high = [sign * estimate.high for estimate in estimates]
    axes.hlines(places, low, high, color="black", linewidth=1.1)
    axes.axvline(0, color=INK, linewidth=0.7)
    axes.set_ylim(len(estimates) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.grid(axis="x", visible=True)
    axes.set_yticks([])
    # Placing the labels spares matplotlib a slow search for a clear place.
    below_ticks = axes.transAxes + ScaledTranslation(0, -LABEL_DROP, axes.figure.dpi_scale_trans)
    axes.xaxis.set_label_coords(0.5, 0, below_ticks)
    axes.yaxis.set_label_coords(0, 0)
    axes.spines["left"].set_visible(False)


def _bar(place: int, length: float) -> list[tuple[float, float]]:
    """The four corners of the bar in this row."""
    low, high = place - BAR_WIDTH / 2, place + BAR_WIDTH / 2
    return [(0, low), (length, low), (length, high), (0, high)]


def curve(axes: Axes, positions: list[float], estimates: Sequence[Estimate], **style: Any) -> None:
    """A line, with its intervals as a band."""
    mean, _, low, high, _ = zip(*estimates, strict=True)
    axes.plot(positions, mean, **style)
    axes.fill_between(positions, low, high, color=style["color"], alpha=0.18, linewidth=0)


def label_below(figure: Figure, text: str) -> None:
    """Write one label under all of the figure's panels."""
    first, last = figure.axes[0].get_position(), figure.axes[-1].get_position()
    below_ticks = last.y0 - 0.5 / figure.get_figheight()
    figure.supxlabel(text, x=(first.x0 + last.x1) / 2, y=below_ticks)


def name_rows(axes: Axes, labels: Iterable[str]) -> None:
    """Write a label to the left of each bar."""
    names = list(labels)
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(axis="y", length=0)


def mark_printed(axes: Axes, mark: Mark, x: Sequence[float], y: Sequence[float]) -> None:
    """Mark a value that the paper prints: a diamond for a number, or a band for a range.

    `x` and `y` each hold the two ends of the mark. For a single number the ends are the same.
    """
    kind = _COVERED if mark.is_covered else _MISSED
    style: dict[str, Any] = {"color": PAPERS, "gid": _FITTED if mark.is_fitted else kind}
    style["label"] = f"_{mark.name}"  # a legend leaves out what begins so
    if mark.low != mark.high:
        axes.plot(x, y, zorder=5, linewidth=3, solid_capstyle="butt", **style)
        return
    if mark.is_fitted:
        style |= {"markerfacecolor": "white", "markeredgewidth": 1.1, "markersize": 4.5}
    else:
        style |= {"markeredgecolor": "white", "markeredgewidth": 0.6, "markersize": 5}
    axes.plot(x[0], y[0], linestyle="", marker="D", zorder=5, **style)
