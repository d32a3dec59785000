"""`conventions=inferred`: our readings of what the paper's program did, where its text differs.

They were found by looking at the paper's outcomes, so a score that uses them is no test.
docs/results.md gives the evidence for each.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from pmp_ray.engine.cell import OWN_PRIORITIES, Cell
from pmp_ray.errors import InputError
from pmp_ray.market.lottery import Lottery, following_rank
from pmp_ray.market.market import Market
from pmp_ray.measures.facts import Definitions
from pmp_ray.mechanisms.registry import Mechanism, Promise

# Each reading, by the name under which a folder records it.
READINGS = {
    "budgets_by_seniority": "budgets follow seniority",
    "department_first_reserves": "DA with reserves and PS run on the department-first reserves",
    "violations_in_held_courses": "under PS a course held in full can be a violation",
    "envy_by_footnote": "envy compares priorities only in the envied student's courses",
    "main_cell_reserves": "every choice-set size and σ keeps the main cell's optimal reserves",
}


@dataclass(frozen=True)
class Conventions:
    """The readings in force. With none, the paper's text is followed."""

    readings: tuple[str, ...] = ()

    @classmethod
    def named(cls, conventions: str) -> "Conventions":
        """What `conventions=` means for new results."""
        return cls(tuple(READINGS) if conventions == "inferred" else ())

    @classmethod
    def stored(cls, readings: Iterable[str]) -> "Conventions":
        """The readings that a folder records."""
        conventions = cls(tuple(readings))
        unknown = [name for name in conventions.readings if name not in READINGS]
        if unknown:
            raise InputError(
                f"These results follow a reading {unknown[0]} that this pmp-ray lacks. Upgrade."
            )
        return conventions

    @property
    def notice(self) -> str:
        """What every output says of the readings. It is empty under the paper's text."""
        if not self.readings:
            return ""
        listed = "; ".join(READINGS[name] for name in self.readings)
        return (
            f"Inferred conventions, not the paper's text: {listed}. These were guessed from the "
            "paper's outcomes, so agreement with it is no test."
        )

    @property
    def envy_by_footnote(self) -> bool:
        return "envy_by_footnote" in self.readings

    def lottery(self, drawn: Lottery, market: Market) -> Lottery:
        """The lottery to use: as drawn, or renumbered to follow seniority.

        Appendix E gives out budgets by `studentrank`, which appendix C.3 makes RSD's order.
        """
        if "budgets_by_seniority" in self.readings:
            return following_rank(drawn, market.year)
        return drawn

    def usual_reserves_cell(self, cell: Cell) -> Cell:
        """The cell whose optimal reserves RSD, or a user's mechanism, runs on in this cell."""
        if "main_cell_reserves" in self.readings and cell.sigma is not None:
            return replace(cell, choice_set_size=Cell.choice_set_size, sigma=Cell.sigma)
        return cell

    def reserves_cell(self, cell: Cell, mechanism: Mechanism) -> Cell:
        """The cell whose optimal reserves this mechanism runs on."""
        cell = self.usual_reserves_cell(cell)
        borrows = mechanism.promises & (Promise.STABLE_WITH_RESERVES | Promise.EATEN)
        has_structure = cell.priority != OWN_PRIORITIES
        if "department_first_reserves" in self.readings and borrows and has_structure:
            return replace(cell, priority="department_first")
        return cell

    def definitions(self, mechanism: Mechanism | None) -> Definitions:
        """The definitions by which this mechanism's allocations are measured."""
        gives_shares = mechanism is not None and Promise.EATEN in mechanism.promises
        in_held_courses = gives_shares and "violations_in_held_courses" in self.readings
        return Definitions(in_held_courses, self.envy_by_footnote)
