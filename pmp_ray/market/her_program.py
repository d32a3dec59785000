"""One student's best schedule as an integer program, for the rare list that a search finds hard."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.errors import InputError
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.highs import Program, run_highs
from pmp_ray.market.market import Market
from pmp_ray.market.rules import NO_COMPANION, NO_FAMILY
from pmp_ray.market.schedule_program import schedule_program

MOST_NODES = 5_000  # of branch and bound, over all the questions about her. Then the run stops
REMEMBERED = 30  # answers
# HiGHS's tolerances are absolute. With these scales, they lie far below INDIFFERENCE and any price.
LARGEST_VALUE, UNIT_OF_MONEY = 1e4, 1e3
OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_feasibility_jump": False,
}
# The budget's row is looser by this much, so that rounding in HiGHS loses no schedule.
BUDGET_SLACK = 1e-7


class _Solved(NamedTuple):
    """A question that was answered."""

    price: Floats
    budget: float
    family: int
    held: Bools  # of each place on her list: the sections of the best schedule
    value: float  # minus infinity if there was none

    def covers(self, price: Floats, budget: float, family: int) -> bool:
        """Whether every schedule that this later question allows was allowed here too."""
        is_no_cheaper = (price >= self.price).all() and budget <= self.budget
        return bool(is_no_cheaper and self.family in (NO_FAMILY, family))


class HerProgram:
    """Answers questions about one student, from earlier answers where it can."""

    def __init__(self, market: Market, student: int) -> None:
        self._name = market.student_names[student]
        self._alone = _only(market, student)
        assert self._alone.rules is not None
        self._family = self._alone.rules.family[self._alone.entries.course]
        program = schedule_program(self._alone)
        scale = LARGEST_VALUE / np.abs(program.cost).max()
        can_bind = slice(market.n_courses, None)  # the first rows are the courses' capacities
        self._program = Program(
            cost=scale * program.cost,
            upper=program.upper,
            matrix=program.matrix[can_bind],
            row_lower=program.row_lower[can_bind],
            row_upper=program.row_upper[can_bind],
            n_whole=self._alone.n_entries,
        )
        self._solved: deque[_Solved] = deque(maxlen=REMEMBERED)
        self._nodes_left = MOST_NODES

    def better_schedule(self, price: Floats, budget: float, family: int, to_beat: float) -> Ints:
        """The places on her list of her best affordable sections, if they beat `to_beat`.

        They include this `family`, unless that is `NO_FAMILY`. `price` is that of each place.
        """
        for earlier in self._solved:
            if not earlier.covers(price, budget, family):
                continue
            holds_family = family == NO_FAMILY or family in self._family[earlier.held]
            is_still_best = holds_family and price[earlier.held].sum() <= budget
            if is_still_best or earlier.value <= to_beat:
                solved = earlier
                break
        else:
            solved = self._solve(price, budget, family)
            self._solved.appendleft(solved)
        return ints(np.flatnonzero(solved.held & (solved.value > to_beat)))

    def _solve(self, price: Floats, budget: float, family: int) -> _Solved:
        """Ask HiGHS. If it passes her budget by a hair, forbid that answer and ask again."""
        alone = self._alone
        is_offered = np.isfinite(price)
        upper = self._program.upper.copy()
        upper[: alone.n_entries] = is_offered | ~alone.is_section
        program = self._program._replace(upper=upper)
        if budget > 0:
            money = UNIT_OF_MONEY * np.where(is_offered, price, 0)
            program = _with_row(program, money, 0, UNIT_OF_MONEY * (budget + BUDGET_SLACK))
        if family != NO_FAMILY:
            program = _with_row(program, floats((self._family == family) & (alone.part == 0)), 1, 1)
        while (share := self._best_share(program)) is not None:
            held = (share > 0) & alone.is_section
            if price[held].sum() <= budget:
                value = float(Allocation(alone, share).value[0])
                return _Solved(price, budget, family, held, value)
            paid_for = held & (price > 0)
            program = _with_row(program, floats(paid_for), 0, paid_for.sum() - 1)
        return _Solved(price, budget, family, np.zeros_like(is_offered), -np.inf)

    def _best_share(self, program: Program) -> Floats | None:
        """For each place on her list, 1 if the program's optimum holds it; None if it has none."""
        solver = run_highs(program, OPTIONS | {"mip_max_nodes": self._nodes_left})
        self._nodes_left -= max(solver.getInfo().mip_node_count - 1, 0)  # the root is no branch
        status = solver.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise InputError(
                f'preferences: the best schedule of student "{self._name}" could not be found '
                f"within the limit of {MOST_NODES:,} branches. She lists "
                f"{np.count_nonzero(self._alone.is_section):,} sections, and may take "
                f"{self._alone.largest_schedule} courses. Shorten her list, lower her max_courses, "
                "remove some of her pair adjustments, or assign her seats beforehand."
            )
        return floats(np.round(solver.getSolution().col_value[: self._alone.n_entries]))


def _with_row(program: Program, weights: Floats, lower: float, upper: float) -> Program:
    """The program with one more row, which has these weights on its first variables."""
    row = np.pad(weights, (0, len(program.cost) - len(weights)))
    return program._replace(
        matrix=sparse.vstack([program.matrix, sparse.csc_array([row])], format="csc"),
        row_lower=np.append(program.row_lower, lower),
        row_upper=np.append(program.row_upper, upper),
    )


def _only(market: Market, student: int) -> Market:
    """Enough of a market of this student alone to state her program, and to value a schedule."""
    entries, rules = market.entries, market.rules
    assert rules is not None
    first, end = entries.start[student : student + 2]
    hers = slice(first, end)
    pairs = slice(rules.pair_start[first], rules.pair_start[end])
    companion = rules.companion[hers]
    her_entries = entries._replace(
        start=ints([0, end - first]),
        student=np.zeros(end - first, np.int32),
        course=entries.course[hers],
        max_courses=entries.max_courses[[student]],
    )
    her_rules = rules._replace(
        max_credits=rules.max_credits[[student]],
        beside_pins=rules.beside_pins[hers],
        value=rules.value[hers],
        kind=rules.kind[hers],
        companion=np.where(companion == NO_COMPANION, NO_COMPANION, companion - first),
        row=rules.row[hers],
        pair_start=rules.pair_start[first : end + 1] - pairs.start,
        pair_entry=rules.pair_entry[pairs] - first,
        pair_adjustment=rules.pair_adjustment[pairs],
        need_start=rules.need_start[first : end + 1] - rules.need_start[first],
        need_family=rules.need_family[rules.need_start[first] : rules.need_start[end]],
    )
    return replace(market, entries=her_entries, utility=market.utility[hers], rules=her_rules)
