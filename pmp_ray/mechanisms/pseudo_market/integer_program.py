"""The second stage's problem as an integer program, for HiGHS."""

import highspy
import numpy as np
from scipy import sparse

from pmp_ray.arrays import Bools, owners
from pmp_ray.mechanisms.pseudo_market.choice import Choice

# A limit on a count, never on time, so that the answer does not depend on the machine's speed.
MOST_NODES = 20


def optimise_options(choice: Choice, start: Bools, over_cost: int) -> Bools:
    """The options with the least error that HiGHS finds, and no worse than `start`."""
    count, n_courses = len(choice.unmoved), len(choice.excess)
    option, n_choosers = owners(choice.option_start), len(choice.chooser_start) - 1
    seats = sparse.csr_array((np.ones(len(option)), (choice.course, option)), (n_courses, count))
    room = seats @ choice.unmoved - choice.excess
    one_each = sparse.csr_array((np.ones(count), (choice.chooser, np.arange(count))))
    pairs = np.column_stack([owners(choice.rival_start), choice.rival])
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    not_both = sparse.csr_array(
        (np.ones(pairs.size), (np.arange(pairs.size) // 2, pairs.ravel())), (len(pairs), count)
    )
    # Columns: the options, then each course's seats over capacity, then its empty seats.
    slack = sparse.eye_array(n_courses)
    matrix = sparse.block_array(
        [[seats, -slack, slack], [one_each, None, None], [not_both, None, None]], format="csc"
    )

    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    # All moves together weigh less than one empty seat, so they only break ties.
    move_cost = ~choice.unmoved * 0.25 / n_choosers
    program.col_cost_ = np.concatenate([move_cost, np.full(n_courses, over_cost), choice.priced])
    program.col_lower_ = np.zeros(matrix.shape[1])
    program.col_upper_ = np.concatenate([np.ones(count), np.full(2 * n_courses, np.inf)])
    program.row_lower_ = np.concatenate([room, np.ones(n_choosers), np.zeros(len(pairs))])
    program.row_upper_ = np.concatenate([room, np.ones(n_choosers + len(pairs))])
    program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
    program.a_matrix_.value_ = matrix.data
    kinds = highspy.HighsVarType
    program.integrality_ = [kinds.kInteger] * count + [kinds.kContinuous] * (2 * n_courses)

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("mip_abs_gap", 0.5)
    solver.setOptionValue("mip_max_nodes", MOST_NODES)
    solver.passModel(program)
    known, excess = highspy.HighsSolution(), seats @ start - room
    known.col_value = np.concatenate([start, np.maximum(excess, 0), np.maximum(-excess, 0)])
    solver.setSolution(known)
    solver.run()
    solution = solver.getSolution()
    taken: Bools = np.array(solution.col_value[:count]) > 0.5 if solution.value_valid else start
    return taken
