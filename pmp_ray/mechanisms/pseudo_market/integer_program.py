"""The second stage's problem as an integer program, for HiGHS."""

import numpy as np
from scipy import sparse

from pmp_ray.arrays import Bools, floats, owners
from pmp_ray.market.highs import Program, run_highs
from pmp_ray.mechanisms.pseudo_market.budget_problem import BudgetProblem

# A limit on a count, never on time, so that the answer does not depend on the machine's speed.
# It is tuning: more nodes of branch and bound take longer, and may find a smaller error.
MOST_NODES = 20
# The error is a whole number of seats. Moving every chooser's budget costs this much in all, so
# moves only break ties between equal errors.
ALL_MOVES_COST = 0.25
# HiGHS stops this near the optimum. With ALL_MOVES_COST that is under one seat, so the error is
# the least, though the number of moves may not be.
GAP = 0.5


def optimise_budget_options(problem: BudgetProblem, start: Bools, over_cost: int) -> Bools:
    """The budget options with the least error that HiGHS finds, and no worse than `start`.

    Each option is a variable of 0 or 1. There are three blocks of constraints: each course's seats
    add up, each chooser takes one option, and no envious pair is taken whole. A seat over capacity
    counts as `over_cost` empty ones.
    """
    n_options = len(problem.unmoved)
    n_courses = len(problem.excess)
    n_choosers = len(problem.chooser_start) - 1
    option = owners(problem.option_start)
    seats = sparse.csr_array(
        (np.ones(len(option)), (problem.course, option)), (n_courses, n_options)
    )
    room = seats @ problem.unmoved - problem.excess
    one_each = sparse.csr_array((np.ones(n_options), (problem.chooser, np.arange(n_options))))
    pairs = np.column_stack([owners(problem.rival_start), problem.rival])
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    not_both = sparse.csr_array(
        (np.ones(pairs.size), (np.arange(pairs.size) // 2, pairs.ravel())), (len(pairs), n_options)
    )
    # Columns: the options, then each course's seats over capacity, then its empty seats.
    slack = sparse.eye_array(n_courses)
    matrix = sparse.block_array(
        [[seats, -slack, slack], [one_each, None, None], [not_both, None, None]], format="csc"
    )

    move_cost = ~problem.unmoved * ALL_MOVES_COST / n_choosers
    program = Program(
        cost=np.concatenate([move_cost, np.full(n_courses, over_cost), problem.priced]),
        upper=np.concatenate([np.ones(n_options), np.full(2 * n_courses, np.inf)]),
        matrix=matrix,
        row_lower=np.concatenate([room, np.ones(n_choosers), np.zeros(len(pairs))]),
        row_upper=np.concatenate([room, np.ones(n_choosers + len(pairs))]),
        n_whole=n_options,
    )
    excess = seats @ start - room
    at_start = np.concatenate([start, np.maximum(excess, 0), np.maximum(-excess, 0)])
    limits = {"mip_abs_gap": GAP, "mip_max_nodes": MOST_NODES}
    solution = run_highs(program, limits, floats(at_start)).getSolution()
    if not solution.value_valid:
        return start
    taken: Bools = np.round(solution.col_value[:n_options]) == 1  # whole only up to a tolerance
    return taken
