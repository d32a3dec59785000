"""`conventions=inferred`: three guesses at what the paper's program did, where its text differs.

They were found by looking at the paper's outcomes, so a score that uses them is no test.
docs/results.md gives the evidence for each.
"""

from dataclasses import dataclass, replace

from pmp_ray.arrays import ints, order_of_distinct
from pmp_ray.engine.cell import OWN_PRIORITIES, Cell
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.registry import Mechanism, Promise

INFERRED = (
    "Inferred conventions, not the paper's text: budgets follow seniority, DA with reserves and PS "
    "run on the department-first reserves, and under PS a course held in full can be a violation. "
    "These were guessed from the paper's outcomes, so agreement with it is no test."
)


@dataclass(frozen=True)
class Conventions:
    """Either the paper's text or the three guesses, wherever the two differ."""

    is_inferred: bool

    def lottery(self, drawn: Lottery, market: Market) -> Lottery:
        """The lottery to use: as drawn, or under the guesses renumbered to follow seniority.

        Appendix E gives out budgets by `studentrank`, which appendix C.3 makes RSD's order.
        """
        if not self.is_inferred:
            return drawn
        last_first = drawn.seniority_order(market.year)[::-1]
        return replace(drawn, number=ints(order_of_distinct(last_first)))

    def reserves_cell(self, cell: Cell, mechanism: Mechanism) -> Cell:
        """The cell whose optimal reserves this mechanism runs on."""
        borrows = mechanism.promises & (Promise.STABLE_WITH_RESERVES | Promise.EATEN)
        if self.is_inferred and borrows and cell.priority != OWN_PRIORITIES:
            return replace(cell, priority="department_first")
        return cell

    def counts_held_courses(self, mechanism: Mechanism) -> bool:
        """Whether a course that a student holds in full can still be a priority violation."""
        return self.is_inferred and Promise.EATEN in mechanism.promises
