"""The phases of the exact solver, and the limits on each.

Every number here is tuning, and none comes from theory. They decide how soon an exact equilibrium
turns up, if it does, and which one. Whatever they are, every student gets her demand and no course
ends over capacity. A higher limit gives more chances, and makes a failure slower. Each is a count,
so a result never depends on time.
"""

from dataclasses import dataclass
from enum import StrEnum


class Phase(StrEnum):
    """A way of searching. docs/solver.md gives each in pseudocode."""

    OPENING = "opening"  # prices move one course at a time, at the lottery's budgets
    ALTERNATING = "alternating"  # budgets and single prices take turns
    TOGETHER = "together"  # all prices move at once, with momentum
    AFRESH = "afresh"  # as ALTERNATING, from prices of zero near the error
    MAKING_ROOM = "making room"  # prices rise until no course is over capacity


@dataclass(frozen=True)
class SearchLimits:
    """How long each phase goes on, and how far it moves prices."""

    # The phases that follow the opening, each from the best prices so far, until one is exact.
    # A first TOGETHER is skipped unless the opening ends `far`.
    attempts: tuple[Phase, ...] = 6 * (Phase.TOGETHER, Phase.ALTERNATING) + 6 * (Phase.AFRESH,)

    # The opening. Its *distance* is the squared clearing error for each course with a price.
    opening_rounds: int = 20
    full_stride_rounds: int = 5  # which are quick; after them, each course's pace calms cycles
    near: float = 0.25  # at this distance it ends, since budgets can absorb so small an error
    far: float = 100  # beyond this distance, one course at a time is cycling
    far_after_rounds: int = 8  # before which the opening is not given up as far

    # All prices together.
    joint_rounds: int = 600  # in one attempt
    first_push: float = 0.05  # on a price, if its course is wanted twice over
    smallest_class: int = 20  # a smaller one is pushed as if of this size, or one student jolts it
    momentum: float = 0.9  # the share of a price's last move that carries on
    cooling_rounds: int = 60  # after which the push has fallen to a quarter
    averaged_rounds: int = 10  # prices swing about the equilibrium, so budgets get their mean
    rounds_per_budget_search: int = 25

    # Budgets and single prices in turn. One turn of each is an *alternation*.
    fruitless_alternations: int = 100  # with no lower error, after which an attempt gives up
    dead_end_alternations: int = 6  # with no lower error, after which budgets near it are reset
    most_error_growth: float = 12  # an attempt gives up at this multiple of its least error
    calm_pace: float = 0.3  # the least pace of a price, once an alternation has brought no gain
    aim: tuple[float, float] = (0.2, 0.8)  # the range of `Step.position`
    alternations_per_integer_program: int = 100  # HiGHS is thorough, but slow
    cost_of_seat_over: int = 2  # in empty seats: it would have to be priced away

    # Making room. Larger rises and a faster slack end it sooner, and leave more seats empty.
    raising_aim: float = 0.1  # near the lowest price that clears a course: see `Step.position`
    least_rise: float = 1e-5  # so that no seat is passed back and forth in ever smaller steps
    rise_growth: float = 1.05  # of that least rise, in each round
    rounds_per_slack: int = 10  # after which each course may keep one more seat empty

    # The allowance of work, in steps of the search for a student's demand.
    fixed_steps: int = 1_500_000_000
    steps_per_entry: int = 300
    allowances_while_far: int = 12  # until the error is within half of Theorem 1's bound
    share_per_attempt: float = 0.2  # of the allowance, for the opening or one attempt
    # A very small market is solved in plain Python. After this many trials, compiling pays.
    trials_in_python: int = 12
