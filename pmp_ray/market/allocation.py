"""What a mechanism returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints, owners
from pmp_ray.errors import InputError
from pmp_ray.market.given import in_order
from pmp_ray.market.market import INDIFFERENCE, Market
from pmp_ray.market.prices import PriceRule

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The prices and budgets of Definition 4, and how the search for them went.

    The allocation that goes with them is the `Allocation` that holds this. `audit/equilibrium.py`
    checks that the three meet the definition.
    """

    rule: PriceRule
    parameter: Floats  # of each course: the paper's t
    budget: Floats  # of each student, after any shift
    clearing_error: float  # the least α for which this is an equilibrium
    budget_shift: float  # the furthest that any budget moved from what the lottery gave
    converged: bool  # whether the solver met its own stopping conditions
    error_by_round: tuple[float, ...]
    # Whether it is promised that nobody envies a worse draw, even with free courses added to it.
    uncontested: bool = False
    # The phase of the exact solver that found it. None if it was read back, or is the paper's.
    phase: str | None = None

    @property
    def exact(self) -> bool:
        """Whether the market clears with no error at all."""
        return self.clearing_error == 0

    @property
    def rounds(self) -> int:
        return len(self.error_by_round)

    def prices(self, market: Market) -> Floats:
        """The price that each entry faces."""
        return self.rule.price(self.parameter[market.entries.course], market.entries.priority)


@dataclass(frozen=True, eq=False)
class Allocation:
    """The seats that a mechanism gives to each student of a market.

    `share[e]` is how much of a seat the market's entry e gets: 0 or 1, or a probability.
    """

    market: Market
    share: Floats
    equilibrium: Equilibrium | None = None
    # Where empty seats were then offered or ties improved, what the mechanism itself gave.
    first_step: "Allocation | None" = None
    # The sections that were cancelled for too few students, each with its enrolment then.
    cancelled: tuple[tuple[int, int], ...] = ()
    # If it aims at the greatest total value: at most how far below that it is, as a share of it.
    shortfall: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.market, Market):
            raise InputError("Allocation takes the market first, and then a share for each entry.")
        share = floats(in_order(self.share, self.market.each_entry, "share"))
        object.__setattr__(self, "share", share)
        if share.shape != (self.market.n_entries,):
            raise InputError(
                f"An allocation needs one share for each of the market's {self.market.n_entries} "
                f"entries; got an array of shape {share.shape}."
            )
        is_valid = (share >= 0) & (share <= 1)
        if not is_valid.all():
            entry = int(np.argmin(is_valid))
            raise InputError(
                f"An allocation's shares must lie between 0 and 1, but that of "
                f"{self.market.describe_entry(entry)} is {share[entry]:g}."
            )

    def __repr__(self) -> str:
        seats = self.share[self.market.is_section].sum()
        return f"<allocation of {seats:,.0f} seats among {self.market.n_students:,} students>"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each seat, pinned ones too: `student`, `course` and `share`.

        They are named as in the market's `student_names` and `course_names`.
        """
        import pandas as pd  # slow to import, and no mechanism needs it

        market = self.market
        held = np.flatnonzero((self.share > 0) & market.is_section)
        pinned = market.pinned_sections
        student = np.append(market.entries.student[held], pinned[:, 0])
        course = np.append(market.entries.course[held], pinned[:, 1])
        columns = {
            "student": np.array(market.student_names, object)[student],
            "course": np.array(market.course_names, object)[course],
            "share": np.append(self.share[held], np.ones(len(pinned))),
        }
        return pd.DataFrame(columns).iloc[np.argsort(student, kind="stable")].reset_index(drop=True)

    @property
    def enrolled(self) -> Floats:
        """The seats taken in each course."""
        return floats(np.bincount(self.market.entries.course, self.share, self.market.n_courses))

    def total(self, per_entry: Floats | float) -> Floats:
        """For each student, the sum of a quantity over what she holds."""
        student = self.market.entries.student
        return floats(np.bincount(student, self.share * per_entry, self.market.n_students))

    @property
    def is_offered(self) -> Bools:
        """The entries that were given out after a market, at no price."""
        if self.first_step is None or self.equilibrium is None:
            return np.zeros(len(self.share), np.bool_)
        return np.asarray(self.share > self.first_step.share)

    @property
    def prices(self) -> Floats:
        """What each entry costs its student. It is for a market's result only."""
        assert self.equilibrium is not None
        return floats(self.equilibrium.prices(self.market) * ~self.is_offered)

    @property
    def second_step(self) -> Ints:
        """The sections' entries that were gained or given up after `first_step`."""
        if self.first_step is None:
            return ints([])
        is_changed = self.share != self.first_step.share
        return ints(np.flatnonzero(is_changed & self.market.is_section))

    @property
    def load(self) -> Floats:
        """How many courses each student has. A lecture and its lab are one."""
        return self.total(floats(self.market.part == 0))

    @cached_property
    def utility(self) -> Floats:
        """Each student's (expected) utility, with her pair adjustments."""
        market, rules = self.market, self.market.rules
        utility = self.total(market.utility)
        if rules is not None:
            entry = owners(rules.pair_start)
            # Each adjustment is listed under both of its entries, so each listing counts half.
            halves = rules.pair_adjustment / 2 * self.share[entry] * self.share[rules.pair_entry]
            utility += np.bincount(market.entries.student[entry], halves, market.n_students)
            utility += self.total(rules.beside_pins)
        return utility

    @cached_property
    def value(self) -> Floats:
        """What each student ranks schedules by: her required courses first, then utility."""
        market, rules = self.market, self.market.rules
        if rules is None:
            return self.utility
        return self.utility + self.total(rules.value - (market.utility + rules.beside_pins))

    @property
    def value_to_beat(self) -> Floats:
        """For each student, the value above which she strictly prefers a schedule to her own."""
        margin = np.maximum(INDIFFERENCE * np.abs(self.value), self.market.least_gain)
        return floats(self.value + margin)


def market_seats(allocation: Allocation) -> Ints:
    """Seats × (student, offering), those in shared pools included."""
    entries, held = allocation.market.entries, allocation.share > 0
    return ints(np.column_stack([entries.student[held], entries.course[held]]))
