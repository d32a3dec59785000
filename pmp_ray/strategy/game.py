"""One market under one mechanism, as a game: what students may report, and who is served first.

All three mechanisms serve requests in the order of one number, which is called *lateness* here. It
is the sum of a *step*, which the student chooses, and her place in the queue, which she cannot:

- Under Boston the step is the round, and the queue goes by priority and luck.
- Under the draft it is the pass, and the queue goes by seniority and luck.
- Under bidding it is the points that she does not bid. Priority outweighs them, and luck only
  breaks their ties.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, group_by, ints, owners
from pmp_ray.errors import InputError
from pmp_ray.jit.decorators import inlined
from pmp_ray.market.choices import NO_CHOICE, choices_of
from pmp_ray.market.course_lists import course_lists
from pmp_ray.market.market import Market
from pmp_ray.market.reservations import Reservations, no_reservations
from pmp_ray.mechanisms.bidding import POINTS, in_proportion, spread_bids
from pmp_ray.mechanisms.registry import Promise
from pmp_ray.strategy.options import WaysToTake, options_of

BOSTON, DRAFT, BIDDING = range(3)
BID_DECIMALS = 3  # to which bids are compared here; luck counts for less than the last of them


class Reports(NamedTuple):
    """What every student hands in. Under bidding she lists her choices truthfully."""

    listed: Ints  # each student's choices, in the order of her list
    length: Ints  # of each student: how many of those she lists
    points: Floats  # of each line of `CourseLists`: her bid for that course


class Board(NamedTuple):
    """What never changes in a game, as kernels read it."""

    kind: int  # BOSTON, DRAFT or BIDDING
    reservations: Reservations  # those whose seats the mechanism holds back
    place: Floats  # of each entry: her place in its queue, were she the luckiest
    luck_weight: float  # how much later the unluckiest comes
    line: Ints  # of each entry, as in `CourseLists`
    line_start: Ints  # of each student
    choice_start: Ints  # of each student
    most_value: Floats  # of each student: that of her favourite schedule, or more
    course_number: Ints  # of each choice, as in `Choices`
    # Choice c has the sections `section[section_start[c]:section_start[c + 1]]`.
    section_start: Ints
    section: Ints
    options: WaysToTake


@inlined
def line_of(board: Board, choice: int) -> int:
    """The line of the course that a choice is for."""
    return int(board.line[board.section[board.section_start[choice]]])


@inlined
def begins_round(board: Board, listed: Ints, place: int) -> bool:
    """Whether, under Boston, this place on her list begins a round after the first."""
    return bool(
        place > 0 and board.course_number[listed[place]] != board.course_number[listed[place - 1]]
    )


@inlined
def lateness(board: Board, entry: int, step: float, luck: float) -> float:
    """When her request for this entry is served. `luck` runs from 0 to 1, the luckiest."""
    is_reversed = board.kind == DRAFT and step % 2 == 1
    return float(
        step + board.place[entry] + board.luck_weight * (luck if is_reversed else 1 - luck)
    )


class Game:
    """A market, a mechanism that keeps these `promises`, and the students who strategise."""

    def __init__(self, market: Market, promises: Promise, is_strategic: Bools) -> None:
        if market.rules is not None and len(market.rules.need_family):
            raise InputError(
                "strategic_share: No strategy is known for a term with corequisites. Use "
                "strategic_share=0, or make each such pair one course with two components."
            )
        self.market, self.is_strategic = market, is_strategic
        self.kind = BIDDING
        if Promise.FIRST_CHOICES in promises:
            self.kind = BOSTON
        elif Promise.DRAFTED in promises:
            self.kind = DRAFT
        self.choices = choices_of(market)
        self.lists = course_lists(market, market.value)

    @cached_property
    def board(self) -> Board:
        market, entries = self.market, self.market.entries
        reservations = no_reservations(market.year, market.n_courses)
        rank = entries.priority
        if self.kind == DRAFT:
            reservations, rank = market.reservations, market.turn_rank[entries.student]
        ranks_ahead = floats(rank.max(initial=0) - rank)
        if self.kind == BIDDING:
            place, luck_weight = ranks_ahead * (POINTS + 1), 10.0**-BID_DECIMALS
        else:
            luck_weight = 1 / (ranks_ahead.max(initial=0) + 1)
            place = ranks_ahead * luck_weight
        leading = np.flatnonzero(self.choices.choice != NO_CHOICE)
        section_start, by_choice = group_by(self.choices.choice[leading], len(self.choices.student))
        return Board(
            kind=self.kind,
            reservations=reservations,
            place=place,
            luck_weight=float(luck_weight),
            line=self.lists.line,
            line_start=self.lists.start,
            choice_start=self.choices.start,
            most_value=self._most_value(),
            course_number=self.choices.course_number,
            section_start=section_start,
            section=ints(leading[by_choice]),
            options=options_of(market, self.choices, self.lists),
        )

    def _most_value(self) -> Floats:
        """For each student, her best courses up to her limit, and her positive adjustments."""
        market, lists, rules = self.market, self.lists, self.market.rules
        best_first = np.lexsort((-lists.worth, lists.student))
        place = np.arange(len(best_first)) - lists.start[lists.student]
        is_counted = place < market.entries.max_courses[lists.student]
        most = np.bincount(lists.student, lists.worth[best_first] * is_counted, market.n_students)
        if rules is not None:
            adjusting = market.entries.student[rules.pair_entry]
            most = most + np.bincount(adjusting, rules.pair_adjustment.clip(min=0), len(most))
        return floats(most)

    def sincere_reports(self) -> Reports:
        """Everyone lists all of her choices in order, and bids in proportion to their value."""
        listed = ints(np.arange(len(self.choices.student)))
        return Reports(listed, ints(np.diff(self.choices.start)), self.points_by(self.lists.worth))

    def points_by(self, weight: Floats) -> Floats:
        """Each line's points. The strategic divide theirs by these weights, in whole points."""
        sincere = in_proportion(self.lists, self.lists.worth)
        whole = np.floor(in_proportion(self.lists, weight))
        return floats(np.where(self.is_strategic[self.lists.student], whole, sincere))

    def place_on_list(self, reports: Reports) -> Ints:
        """Each entry's place on her list, from 0. It is NO_CHOICE unless it is a listed choice."""
        place = np.full(len(reports.listed) + 1, NO_CHOICE, np.int32)
        is_listed = self.choices.place < reports.length[self.choices.student]
        place[reports.listed[is_listed]] = self.choices.place[is_listed]
        return place[self.choices.choice]

    def _points_by_place(self, reports: Reports) -> Ints:
        """The points for each place of the lists.

        She owns up to a tie wherever the seed breaks it her way. That costs her nothing, and lets
        the second step move her.
        """
        choices, board, market = self.choices, self.board, self.market
        entry = board.section[board.section_start[reports.listed]]
        is_tied = (np.diff(market.value[entry]) == 0) & (np.diff(reports.listed) > 0)
        if market.rules is not None:
            has_one_part = market.rules.n_parts[market.entries.course[entry]] == 1
            is_tied &= has_one_part[1:] & has_one_part[:-1]
        steps_down = np.cumsum(np.append(False, ~is_tied))
        last = choices.start[choices.student] + reports.length[choices.student] - 1
        return ints(1 + steps_down[last] - steps_down[: len(last)])

    def stated_utility(self, reports: Reports) -> Floats:
        """For each entry, a utility under which a sincere student would hand in this list.

        Her last choice gets 1, and each place above 1 more, unless the two are a true tie. Later
        parts keep their true order, and together add less than 1.
        """
        market, student = self.market, self.market.entries.student
        place = self.place_on_list(reports)
        by_place = np.append(self._points_by_place(reports), 0)
        points = np.where(place == NO_CHOICE, 0, by_place[self.choices.start[student] + place])
        worth = np.maximum(market.value, market.utility)  # a loss by her pins is not stated
        of_later_parts = worth / (2 * np.bincount(student, worth)[student])
        is_course_listed = self.lists.per_entry(
            floats(np.bincount(self.lists.line[points > 0], minlength=len(self.lists.worth)))
        )
        stated = np.where(market.part > 0, of_later_parts * (is_course_listed > 0), points)
        return floats(np.where(self.is_strategic[student], stated, market.utility))

    def reported_market(self, reports: Reports) -> Market:
        """The market as the mechanism sees it.

        A strategic student's list is a bare order, with no required course or pair adjustment.
        """
        market = self.market
        if self.kind == BIDDING:
            return replace(market, bids=spread_bids(market, self.lists, reports.points))
        if market.stated_rules is not None:
            catalogue, wishes = market.stated_rules
            is_pair_kept = ~self.is_strategic[wishes.pairs[:, 0]]
            wishes = wishes._replace(
                required=wishes.required[~self.is_strategic[wishes.required[:, 0]]],
                pairs=wishes.pairs[is_pair_kept],
                adjustment=wishes.adjustment[is_pair_kept],
            )
            market = replace(market, stated_rules=(catalogue, wishes))
        return market.with_utility(self.stated_utility(reports))

    def scored_by(self, reports: Reports) -> Market:
        """A quick stand-in for `reported_market` under rules, whose entries keep their numbers."""
        market, rules, entries = self.market, self.market.rules, self.market.entries
        assert rules is not None
        stated = self.stated_utility(reports)
        # Her true scores still break the ties between sections.
        tie_break = np.divide(
            entries.score, rules.value, out=np.ones(market.n_entries), where=rules.value > 0
        )
        score = np.where(stated > 0, stated * tie_break, -np.inf)
        score = np.where(self.is_strategic[entries.student], score, entries.score)
        is_kept = ~self.is_strategic[entries.student[owners(rules.pair_start)]]
        return replace(
            market,
            entries=entries._replace(score=floats(score)),
            rules=rules._replace(pair_adjustment=rules.pair_adjustment * is_kept),
        )
