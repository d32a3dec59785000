"""Running HiGHS so that its answer depends on the problem alone."""

import threading
from typing import Any, NamedTuple

import highspy
import numpy as np

from pmp_ray.arrays import Floats
from pmp_ray.errors import RunError
from pmp_ray.process import NOT_WAITED_FOR


class Program(NamedTuple):
    """Minimise `cost @ x`, for x from 0 to `upper`, and `matrix @ x` within the rows' limits."""

    cost: Floats
    upper: Floats
    matrix: Any  # a sparse array, by column
    row_lower: Floats
    row_upper: Floats
    n_whole: int = 0  # so many of the first variables are whole numbers


def run_highs(program: Program, options: dict[str, Any], start: Floats | None = None) -> Any:
    """Solve the program, from `start` if there is one, and return the solver with its results.

    `options` must limit its work by counts and never by time, which depends on the machine.
    """
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = program.matrix.shape
    model.col_cost_ = program.cost
    model.col_lower_, model.col_upper_ = np.zeros(len(program.cost)), program.upper
    model.row_lower_, model.row_upper_ = program.row_lower, program.row_upper
    model.a_matrix_.start_ = program.matrix.indptr
    model.a_matrix_.index_ = program.matrix.indices
    model.a_matrix_.value_ = program.matrix.data
    if program.n_whole:
        kinds, n_others = highspy.HighsVarType, len(program.cost) - program.n_whole
        model.integrality_ = [kinds.kInteger] * program.n_whole + [kinds.kContinuous] * n_others

    solver = highspy.Highs()
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    if start is not None:
        start_solution = highspy.HighsSolution()
        start_solution.col_value = start.tolist()
        solver.setSolution(start_solution)
    status = _run_on_a_thread(solver)
    if status == highspy.HighsStatus.kError:
        raise RunError(
            f"HiGHS {solver.version()} failed, so this result could differ from another run's. "
            "Try again in a fresh Python, or reinstall highspy."
        )
    return solver


def _run_on_a_thread(solver: Any) -> Any:
    """Run HiGHS and return its status, while this thread stays free to act on Ctrl-C and SIGTERM.

    After one of those, HiGHS ends by itself when it next looks, which may take minutes.
    """
    is_abandoned, is_done = threading.Event(), threading.Event()
    statuses = [highspy.HighsStatus.kError]
    for event in solver.cbMipInterrupt, solver.cbSimplexInterrupt, solver.cbIpmInterrupt:
        event.subscribe(lambda call: call.interrupt(is_abandoned.is_set()))

    def run() -> None:
        # HiGHS keeps the threads of its first run, and refuses a later one that wants another
        # number. So neither a notebook's runs nor ours may leave theirs behind.
        try:
            highspy.Highs.resetGlobalScheduler(True)
            statuses.append(solver.run())
            highspy.Highs.resetGlobalScheduler(True)
        finally:
            is_done.set()

    threading.Thread(target=run, name=NOT_WAITED_FOR).start()
    try:
        is_done.wait()
    finally:
        is_abandoned.set()
    return statuses[-1]
