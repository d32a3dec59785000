"""Mixed strategies: each student has a few *plans*, and hands in one of them at random.

Where seats are few, there may be no equilibrium in which every report is certain. If it were known
that a course will not fill, everyone would count on it, and it would.
"""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.jit.decorators import inlined, kernel
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import Rules
from pmp_ray.strategy.beliefs import Beliefs
from pmp_ray.strategy.best_bids import best_bids, new_bid_search
from pmp_ray.strategy.best_list import best_lists, new_list_search
from pmp_ray.strategy.game import BIDDING, Board, Game, Reports
from pmp_ray.strategy.prospects import (
    Prospects,
    Responses,
    expected_value,
    look_ahead,
    new_prospects,
)


class Review(NamedTuple):
    """What some students expect from their plans, and from their best responses."""

    students: Ints
    of_plans: Floats  # students × plans
    of_best: Floats  # of each student
    best: Reports  # which has those responses

    @property
    def expected(self) -> float:
        """The sum over the students of what each expects now."""
        return float(self.of_plans.mean(axis=1).sum())

    @property
    def regret(self) -> float:
        """The sum over the students of what each could still gain."""
        return float((self.of_best[:, None] - self.of_plans).clip(min=0).mean(axis=1).sum())


class Plans:
    """Everyone's plans, all equally likely. At first each student has the one in `reports`."""

    def __init__(self, game: Game, reports: Reports) -> None:
        self.game = game
        # Each array is as in `Reports`, with a row for each plan.
        self._rows = Reports._make(array[None].copy() for array in reports)

    def __len__(self) -> int:
        return len(self._rows.length)

    def multiply(self, n_plans: int) -> None:
        """Give everyone so many plans, by repeating those that she has."""
        repeated = np.arange(n_plans) % len(self)
        self._rows = Reports._make(array[repeated] for array in self._rows)

    def drawn(self, stream: np.random.Generator) -> Reports:
        """One plan of each student's, at random."""
        return self._picked(ints(stream.integers(len(self), size=self.game.market.n_students)))

    def _picked(self, plan: Ints) -> Reports:
        reports = Reports._make(array[0].copy() for array in self._rows)
        _pick(self.game.board, self._rows, plan, reports)
        return reports

    def review(self, beliefs: Beliefs, students: Ints, is_thorough: bool = False) -> Review:
        """Let these students value their plans, and look for better from the best of them."""
        game, market = self.game, self.game.market
        given = market.entries, market.rules, game.board, beliefs
        prospects = new_prospects(game, len(beliefs.luck))
        of_plans = np.zeros((len(students), len(self)))
        _value_plans(*given, self._rows, students, prospects, of_plans)
        favourite = np.zeros(market.n_students, np.int32)
        favourite[students] = of_plans.argmax(axis=1)
        reports = self._picked(favourite)
        responses = Responses(students, is_thorough, np.zeros(len(students)))
        if game.kind == BIDDING:
            best_bids(*given, reports, responses, prospects, new_bid_search(game))
        else:
            best_lists(*given, reports, responses, prospects, new_list_search())
        return Review(students, of_plans, responses.value, reports)

    def revise(self, review: Review, n_replaced: int, least_gain: float) -> None:
        """Each student's best response replaces so many of her worst plans.

        She keeps a plan that it beats by no more than the share `least_gain`.
        """
        worst_first = np.argsort(review.of_plans, axis=1, kind="stable")
        is_replaced = np.zeros(review.of_plans.shape, np.bool_)
        np.put_along_axis(is_replaced, worst_first[:, :n_replaced], True, axis=1)
        is_replaced &= review.of_best[:, None] * (1 - least_gain) > review.of_plans
        _replace(self.game.board, self._rows, review.students, is_replaced, review.best)


@inlined
def _plan(rows: Reports, plan: int) -> Reports:
    """One row of each array, as a view."""
    return Reports(rows.listed[plan], rows.length[plan], rows.points[plan])


@inlined
def _copy(board: Board, student: int, origin: Reports, target: Reports) -> None:
    """Copy one student's report."""
    target.length[student] = origin.length[student]
    for place in range(board.choice_start[student], board.choice_start[student + 1]):
        target.listed[place] = origin.listed[place]
    for line in range(board.line_start[student], board.line_start[student + 1]):
        target.points[line] = origin.points[line]


@inlined
def _are_same(board: Board, student: int, one: Reports, other: Reports) -> bool:
    """Whether she hands in the same in both."""
    for line in range(board.line_start[student], board.line_start[student + 1]):
        if one.points[line] != other.points[line]:
            return False
    for place in range(board.choice_start[student], board.choice_start[student + 1]):
        if one.listed[place] != other.listed[place]:
            return False
    return bool(one.length[student] == other.length[student])


@kernel
def _pick(board: Board, rows: Reports, plan: Ints, reports: Reports) -> None:
    """Fill `reports`, which starts as everyone's first plan, with each student's `plan`."""
    for student in range(len(plan)):
        if plan[student]:
            _copy(board, student, _plan(rows, plan[student]), reports)


@kernel
def _replace(
    board: Board, rows: Reports, students: Ints, is_replaced: Bools, best: Reports
) -> None:
    """Put each student's `best` report in `rows`, in place of the plans that are marked."""
    for number, student in enumerate(students):
        for plan in range(is_replaced.shape[1]):
            if is_replaced[number, plan]:
                _copy(board, student, best, _plan(rows, plan))


@kernel
def _value_plans(
    entries: Entries,
    rules: Rules | None,
    board: Board,
    beliefs: Beliefs,
    rows: Reports,
    students: Ints,
    prospects: Prospects,
    values: Floats,
) -> None:
    """Fill `values` with what each student expects from each of her plans."""
    for number, student in enumerate(students):
        look_ahead(entries, board, beliefs, prospects, student)
        first = board.choice_start[student]
        for plan in range(values.shape[1]):
            if plan and _are_same(board, student, _plan(rows, plan - 1), _plan(rows, plan)):
                values[number, plan] = values[number, plan - 1]
                continue
            listed = rows.listed[plan, first : first + rows.length[plan, student]]
            values[number, plan] = expected_value(
                entries, rules, board, prospects, student, listed, rows.points[plan]
            )
