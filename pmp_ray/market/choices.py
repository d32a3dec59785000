"""Each student's first choice, second choice and so on."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Ints, ints, starts
from pmp_ray.market.course_lists import course_lists
from pmp_ray.market.market import Market

NO_CHOICE = -1


class Choices(NamedTuple):
    """Every student's choices. Student s has `start[s]:start[s + 1]`, the best first.

    A *choice* is one course, in any of the sections that she rates the same. A section that she
    rates lower is a later choice. Labs and other later parts are not choices: they come with one.
    """

    start: Ints
    student: Ints  # of each choice
    choice: Ints  # of each of the market's entries; NO_CHOICE for a later part or a shared pool
    # Of each choice. It is the same for her choices of one course, if her priority in all of its
    # sections is. Under Boston, neighbours on her list with one number share a round.
    course_number: Ints

    def rounds(self, listed: Ints) -> Ints:
        """For each place of these lists, the round in which Boston comes to it, from 0."""
        n_begun = np.cumsum(np.diff(self.course_number[listed], prepend=-1) != 0)
        return ints(n_begun - n_begun[self.start[self.student]])

    @property
    def place(self) -> Ints:
        """Each choice's place on its student's list, from 0."""
        return ints(np.arange(len(self.student)) - self.start[self.student])


def choices_of(market: Market) -> Choices:
    """The market's choices. One is worth its best section, plus her best of each later part."""
    entries = market.entries
    if market.rules is None:
        entry = ints(np.arange(market.n_entries))
        return Choices(entries.start, entries.student, entry, entry)
    leading = np.flatnonzero(market.part == 0)
    lists = course_lists(market, entries.score * (market.part > 0))
    line = lists.line[leading]
    worth = entries.score[leading] + lists.worth[line]
    best_first = np.lexsort((-worth, entries.student[leading]))
    # Each choice is numbered by where its best section comes in that order.
    line_and_value = np.column_stack([line, market.value[leading]])[best_first]
    _, best_section, group = np.unique(
        line_and_value, axis=0, return_index=True, return_inverse=True
    )
    heads, number = np.unique(best_section, return_inverse=True)
    choice = np.full(market.n_entries, NO_CHOICE, np.int32)
    choice[leading[best_first]] = number[group.ravel()]
    student = ints(entries.student[leading[best_first[heads]]])
    start = starts(np.bincount(student, minlength=market.n_students))
    line_and_level = np.unique([line, entries.priority[leading]], axis=1)
    line_of_choice = line[best_first[heads]]
    has_one_level = np.bincount(line_and_level[0])[line_of_choice] == 1
    on_its_own = len(lists.worth) + np.arange(len(student))
    return Choices(
        start, student, choice, ints(np.where(has_one_level, line_of_choice, on_its_own))
    )
