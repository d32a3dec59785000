"""What the cells of one sweep are called, and their order, wherever people read them."""

from collections.abc import Iterable
from typing import Any

from pmp_ray.engine.cell import AXES, DEFAULTS, Cell


class CellNames:
    """Names and orders the cells of one sweep.

    An axis that tells any of the cells apart is mentioned for all of them.

    Under inferred conventions every label says so, which carries it into every table and run.
    """

    def __init__(
        self, cells: Iterable[Cell], largest_schedule: int | None, conventions: str
    ) -> None:
        self._is_inferred = conventions == "inferred"
        self._values = {cell: cell.values(largest_schedule) for cell in cells}
        self._shown = [name for name in AXES if any(name in cell.named for cell in self._values)]
        self.varying = [
            name for name in AXES if len({values[name] for values in self._values.values()}) > 1
        ]

    def value(self, cell: Cell, axis: str) -> Any:
        return self._values[cell][axis]

    def text(self, cell: Cell, axis: str) -> str:
        """The cell's value on this axis, as people read it."""
        return AXES[axis].text(self.value(cell, axis))

    def label(self, cell: Cell, without: str | None = None) -> str:
        """The cell's full name, such as "Year first, choice sets of 80, σ = 1"."""
        label = self._phrases(cell, [name for name in self._shown if name != without])
        if not self._is_inferred:
            return label
        return f"{label}, inferred conventions" if label else "inferred conventions"

    def short_label(self, cell: Cell) -> str:
        """The cell's name by only the axes that vary.

        If more than two vary, a numeric axis is named only where it has left its default.
        """
        axes = self.varying
        if len(axes) > 2:
            axes = [name for name in axes if AXES[name].words or name in _moved(cell)]
        label = self._phrases(cell, axes or self._shown)
        return f"Inferred: {label}" if self._is_inferred else label

    def _phrases(self, cell: Cell, axes: list[str]) -> str:
        return ", ".join(AXES[name].phrase.format(self.text(cell, name)) for name in axes)

    def rank(self, cell: Cell) -> list[tuple[float, str]]:
        """The key that sorts cells, axis by axis."""
        return [axis.rank(self.value(cell, name)) for name, axis in AXES.items()]

    def main_first(self) -> list[Cell]:
        """The cells in order, beginning with those whose numbers are all the defaults."""
        return sorted(self._values, key=lambda cell: (bool(_moved(cell)), self.rank(cell)))


def _moved(cell: Cell) -> list[str]:
    """The numeric axes that are not at their default."""
    named = cell.named.items()
    return [name for name, value in named if not AXES[name].words and value != DEFAULTS[name]]


def year_label(year: int | None) -> str:
    return "All years" if year is None else f"Year {year}"
