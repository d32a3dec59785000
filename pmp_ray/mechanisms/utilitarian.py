"""The greatest total of reported utility, whatever the priorities.

It is first solved with seats that can be shared. Without schedule rules the best solution has whole
seats anyway. Under rules it gives a bound, and HiGHS then searches among whole seats.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints, owners
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.catalogue import pair_keys
from pmp_ray.market.course_lists import course_lists
from pmp_ray.market.highs import Program, run_highs
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.rules import NO_COMPANION
from pmp_ray.market.schedule_program import schedule_program
from pmp_ray.mechanisms.second_step import offer_empty_seats

# These limit the effort. Beyond them the result may fall short, and says by how much at most.
MOST_ENTRIES_SEARCHED = 50_000
MOST_NODES = 50
SOLVED = 1e-7  # a total that is within this share of its bound counts as the greatest
WHOLE = 1e-6  # a share of a seat that is this near to 1 is a seat


class _Solution(NamedTuple):
    allocation: Allocation
    bound: float  # on the total value of any allocation

    @property
    def shortfall(self) -> float:
        gap = self.bound - float(self.allocation.value.sum())
        return gap / self.bound if gap > SOLVED * max(self.bound, SOLVED) else 0.0


def utilitarian(market: Market, lottery: Lottery) -> Allocation:
    """Allocate so that the students' values add up to the most. `shortfall` says how nearly.

    Here student 1 gives way in course 0, although she likes it best, since that adds 3 and costs 1:

    >>> from pmp_ray.market.from_triples import build_market
    >>> market = build_market([0, 1, 1], [0, 0, 1], [3, 5, 4], capacity=[1, 1], max_courses=[1, 1])
    >>> utilitarian(market, Lottery.draw(2, seed=0)).utility.tolist()
    [3.0, 4.0]
    """
    if not market.n_entries:
        return Allocation(market, np.zeros(0), shortfall=0.0)
    program = schedule_program(market)
    found = _solve(program, market, lottery)
    if found.shortfall and market.n_entries <= MOST_ENTRIES_SEARCHED:
        searched = _solve(program._replace(n_whole=market.n_entries), market, lottery)
        best = max(found.allocation, searched.allocation, key=lambda seats: seats.value.sum())
        found = _Solution(best, min(found.bound, searched.bound))
    return Allocation(market, found.allocation.share, shortfall=found.shortfall)


def _solve(program: Program, market: Market, lottery: Lottery) -> _Solution:
    """The whole seats of HiGHS's solution, with any empty seats offered, and its bound.

    HiGHS sees the students in the lottery's order. So luck decides between allocations that are
    equally good, and a place on the roster does not.
    """
    luckiest_first = np.argsort(-lottery.number[market.entries.student], kind="stable")
    variables = np.append(luckiest_first, np.arange(market.n_entries, len(program.cost)))
    scale = float(np.abs(program.cost).mean())  # so that HiGHS's tolerances mean the same always
    shuffled = _in_order(program._replace(cost=program.cost / scale), variables)
    limits = {"mip_max_nodes": MOST_NODES, "mip_rel_gap": SOLVED / 2, "mip_abs_gap": 0.0}
    solver = run_highs(shuffled, limits)
    solution, facts = solver.getSolution(), solver.getInfo()
    share = np.zeros(market.n_entries)
    if solution.value_valid:
        share[luckiest_first] = solution.col_value[: market.n_entries]
    least_cost = facts.mip_dual_bound if program.n_whole else facts.objective_function_value
    seats = Allocation(market, _whole_courses(market, share))
    if market.rules is not None:
        seats = offer_empty_seats(seats, lottery, _by_value(market))
    return _Solution(seats, -scale * least_cost)


def _in_order(program: Program, variables: NDArray[np.intp]) -> Program:
    """The program with its variables in this order, and each row where its first variable is.

    Rows that can never bind are left out.
    """
    by_row = program.matrix[:, variables].tocsr()
    by_row.eliminate_zeros()
    by_row.sort_indices()
    rows = np.flatnonzero((np.diff(by_row.indptr) > 0) & np.isfinite(program.row_upper))
    rows = rows[np.argsort(by_row.indices[by_row.indptr[rows]], kind="stable")]
    return program._replace(
        cost=program.cost[variables],
        matrix=by_row[rows].tocsc(),
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
    )


def _whole_courses(market: Market, share: Floats) -> Floats:
    """The seats that are held whole, but for those whose other parts or corequisites are not."""
    held = share > 1 - WHOLE
    rules = market.rules
    if rules is None:
        return floats(held)
    line_of_entry = course_lists(market, market.value).line
    held &= market.is_section
    while True:
        sections = np.flatnonzero(held)
        line = line_of_entry[sections]
        lacks_a_part = np.bincount(line)[line] != rules.n_parts[market.entries.course[sections]]
        stranded = np.append(sections[lacks_a_part], _lacking_corequisites(market, held))
        if not len(stranded):
            break
        held[stranded] = False
    pools = rules.companion[sections]
    kept = np.zeros(market.n_entries)
    kept[sections] = kept[pools[pools != NO_COMPANION]] = 1
    return kept


def _lacking_corequisites(market: Market, held: Bools) -> Ints:
    """The `held` entries that need a family of which their student holds nothing."""
    entries, rules = market.entries, market.rules
    assert rules is not None
    needing = owners(rules.need_start)
    needed = pair_keys(entries.student[needing], rules.need_family)
    taken = pair_keys(entries.student[held], rules.family[entries.course[held]])
    return ints(needing[held[needing] & ~np.isin(needed, taken)])


def _by_value(market: Market) -> Ints:
    """For each entry, a rank that is the higher the more its student values it."""
    return ints(np.unique(market.value, return_inverse=True)[1])
