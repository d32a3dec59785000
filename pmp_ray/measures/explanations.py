"""Why didn't I get this course? One reason for each acceptable course that a student lacks.

A course that she has gets one too, if she lacks a section of it that she values more.
docs/registrar.md defines the reasons, and `term/wording.py` puts them into sentences.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints, owners
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.catalogue import pair_keys
from pmp_ray.market.market import INDIFFERENCE, Entries, Market
from pmp_ray.market.rules import CREDIT_ROUNDING, NO_ENTRY, NO_FAMILY, Rules, excludes
from pmp_ray.measures.runs import CourseRuns
from pmp_ray.measures.violations import lowest_seated
from pmp_ray.measures.would_take import Access, seats_in_the_way
from pmp_ray.progress import Progress, silent

# She would take the course if it were free and open, and one of these kept her out.
KEPT_OUT = ("below_cutoff", "over_budget", "reserved", "full", "not_given")
# In a market, the obstacle of a seat that cost nothing and is gone. It is less than any price.
_GONE, _ANY_PRICE = 1e-300, 1e-200


class Queues(NamedTuple):
    """What is known of each entry's course, under a mechanism with no prices."""

    is_reserved: Bools  # it has empty seats, but only for other students
    came_too_late: Bools  # all who have a seat in it were ahead of her


class Explanations(NamedTuple):
    """One row for each course that a student lacks, or of which she would like a better section."""

    entry: Ints  # the section that stands for the course
    preferred: Bools  # she values it above a course that she holds, or has a slot to spare
    reason: NDArray[np.object_]
    would_take: Bools  # if it and its corequisites were free and open
    # If she would, the entry for the seat that kept her out: this section, its shared pool, or a
    # corequisite. Otherwise an entry that she holds and that excludes this one, or `NO_ENTRY`.
    cause: Ints
    cost: Floats  # of that section with its shared pool, in a market
    corequisite: Ints  # a family that the section needs and she does not hold, or `NO_FAMILY`


def explain(
    allocation: Allocation, queues: Queues | None = None, progress: Progress = silent
) -> Explanations:
    """Give the reason why each student lacks each acceptable course that she did not get.

    If she would take the course were it free and open, the reason is what kept her out of it.
    Otherwise it is the rule under which the courses that she holds leave no place for it.
    """
    market, held = allocation.market, allocation.share > 0
    if not market.n_entries:
        none = market.entries.course
        return Explanations(none, held, np.zeros(0, object), held, none, market.value, none)
    if queues is None:
        queues = Queues(np.zeros_like(held), np.zeros_like(held))
    return _Explainer(allocation, queues).explanations(progress)


class _Explainer:
    """What stands between each student and each course on her list.

    An array here is of each entry, or else of each *run*: one student's sections of one course.
    """

    def __init__(self, allocation: Allocation, queues: Queues) -> None:
        self._allocation, self._queues = allocation, queues
        self._market = market = allocation.market
        self._lists = lists = CourseRuns(market)
        self._held = held = allocation.share > 0
        self._student = market.entries.student[lists.order[lists.start]]  # of each run
        self._is_held = lists.any_in_course(held)  # of each run
        has_seats = market.capacity[market.entries.course] > 0
        self._has_seats = has_seats & market.of_companion(has_seats, True)
        self._price = self._obstacles()
        self._cost = market.with_pool(self._price)
        value_held = lists.to_entries(lists.by_part(np.add, market.value * held))
        holds_part = lists.to_entries(lists.by_part(np.logical_or, held))
        self._is_better = holds_part & (market.value > value_held + INDIFFERENCE * abs(value_held))
        self._blocker = np.full(market.n_entries, NO_ENTRY, np.int32)
        if market.rules is not None:
            _find_blockers(market.entries, market.rules, held, self._blocker)
        self._lacking, self._lacks_for_good = _lacking_corequisites(market, held, self._has_seats)

    def _obstacles(self) -> Floats:
        """For each entry, its price. Where there are none, how closed it is to her, from 0 to 1."""
        allocation, market = self._allocation, self._market
        is_full = (allocation.enrolled >= market.capacity)[market.entries.course]
        if allocation.equilibrium is not None:
            # A seat that cost nothing may yet be gone, if she came to want it in a second step.
            has_moved = np.isin(
                market.entries.student, market.entries.student[allocation.second_step]
            )
            is_gone = has_moved & is_full & ~self._held & (allocation.prices == 0)
            return floats(np.where(is_gone, _GONE, allocation.prices))
        is_reserved, came_too_late = self._queues
        degrees = [self._held, is_full & came_too_late, is_reserved, is_full]
        return floats(np.select(degrees, [0, 1, 0.25, 0.1], 0))

    def explanations(self, progress: Progress) -> Explanations:
        market, lists, course = self._market, self._lists, self._market.entries.course
        in_the_way = self._seats_in_the_way(progress)
        would_take = in_the_way != NO_ENTRY
        best_missed = self._best_missed()
        family = np.arange(market.n_courses) if market.rules is None else market.rules.family
        is_own = would_take & (family[course[in_the_way]] == family[course[best_missed]])
        entry = ints(np.where(is_own, in_the_way, best_missed))
        is_pool_dearer = market.of_companion(self._price, 0.0)[in_the_way] > self._price[in_the_way]
        pool = market.of_companion(np.arange(market.n_entries), 0)[in_the_way]
        seat = ints(np.where(is_own & is_pool_dearer, pool, in_the_way))
        tests = [
            *((name, is_own & test[seat]) for name, test in self._ways_to_be_kept_out()),
            ("corequisite", would_take),
            *self._ways_to_be_crowded_out(entry),
        ]
        names, applies = zip(*tests, strict=True)
        reason = np.array(names, object)[np.argmax(applies, axis=0)]  # the first that holds
        has_better = lists.any_in_course(self._is_better)
        preferred = would_take | np.where(self._is_held, has_better, self._beats_her_worst())
        corequisite = np.where(would_take & ~is_own, family[course[seat]], self._lacking[entry])
        found = Explanations(
            entry=entry,
            preferred=preferred,
            reason=reason,
            would_take=would_take,
            cause=ints(np.where(would_take, seat, self._blocker[entry])),
            cost=np.where(self._cost[entry] < _ANY_PRICE, 0.0, self._cost[entry]),
            corequisite=ints(corequisite),
        )
        return Explanations(*(column[~self._is_held | preferred] for column in found))

    def _seats_in_the_way(self, progress: Progress) -> Ints:
        """For each run, the section that kept her from a better schedule with it, or `NO_ENTRY`.

        Of a course that she has, only better sections are asked about, one at a time.
        """
        lists, order = self._lists, self._lists.order
        least_cost = lists.by_part(np.minimum, np.where(self._has_seats, self._cost, np.inf))
        access = Access(self._has_seats, self._cost, floats(lists.to_entries(least_cost)))
        stands_for_course = np.zeros(len(order), np.bool_)
        stands_for_course[lists.start] = ~self._is_held & ~self._has_closed_part()
        is_exact = (self._is_better & self._has_seats)[order]
        places = np.flatnonzero(stands_for_course | is_exact)
        answers = seats_in_the_way(
            self._allocation, access, order[places], is_exact[places], progress
        )
        is_answered = answers != NO_ENTRY
        runs, first = np.unique(lists.course[places[is_answered]], return_index=True)
        in_the_way = np.full(len(lists.start), NO_ENTRY, np.int32)
        in_the_way[runs] = answers[is_answered][first]
        return in_the_way

    def _has_closed_part(self) -> Bools:
        return self._lists.in_all_of_a_part(~self._has_seats)

    def _best_missed(self) -> Ints:
        """For each run, the section to speak of if she would not take the course.

        That is a better one than hers. Otherwise it is the best of a part that she could not have.
        """
        lists, has_seats = self._lists, self._has_seats

        def in_such_a_part(is_barred: Bools) -> Bools:
            is_whole_part = lists.by_part(np.logical_and, is_barred | ~has_seats)
            return np.asarray(lists.to_entries(is_whole_part) & has_seats)

        is_closed = lists.to_entries(lists.by_part(np.logical_and, ~has_seats))
        keys = (
            self._is_better,
            is_closed,
            in_such_a_part(self._lacks_for_good),
            in_such_a_part(self._blocker != NO_ENTRY),
            in_such_a_part(self._lacking != NO_FAMILY),
            has_seats,
            self._market.value,
        )
        return lists.top(*(key[lists.order] for key in keys))

    def _ways_to_be_kept_out(self) -> list[tuple[str, Bools]]:
        """For each entry, what may stand between its student and a seat. The last always holds."""
        allocation, market, entries = self._allocation, self._market, self._market.entries
        is_full = allocation.enrolled >= market.capacity
        ways = [("reserved", self._queues.is_reserved)]
        if (equilibrium := allocation.equilibrium) is not None:
            ways = [("over_budget", self._price >= _ANY_PRICE)]
            if equilibrium.rule.pricing == "cutoff":
                # The cutoff may lie at her own level, with a price that nobody there can pay. The
                # seats have then gone to higher priorities all the same.
                cutoff, _ = equilibrium.rule.cutoff(equilibrium.parameter)
                lowest = np.where(is_full, lowest_seated(allocation), cutoff)
                ways.insert(0, ("below_cutoff", entries.priority < lowest[entries.course]))
        always = np.ones(market.n_entries, np.bool_)
        return [*ways, ("full", is_full[entries.course]), ("not_given", always)]

    def _ways_to_be_crowded_out(self, entry: Ints) -> list[tuple[str, Bools]]:
        """For each run, why she might not take even a free seat. The last always holds."""
        market, lists, is_held = self._market, self._lists, self._is_held

        def bars_a_part(is_barred: Bools) -> Bools:
            return lists.in_all_of_a_part(is_barred | ~self._has_seats)

        is_at_limit = self._allocation.load >= market.entries.max_courses
        n_parts = 1 if market.rules is None else market.rules.n_parts[market.entries.course[entry]]
        lacks_a_part = np.bincount(lists.course[lists.part_start]) < n_parts
        ways = [
            ("no_fit", lacks_a_part),
            ("no_seats", np.where(is_held, ~self._has_seats[entry], self._has_closed_part())),
            ("other_section", is_held),
            ("corequisite", bars_a_part(self._lacks_for_good)),
            ("clash", bars_a_part(self._blocker != NO_ENTRY)),
            ("course_limit", is_at_limit[self._student]),
        ]
        if (rules := market.rules) is not None:
            credits = rules.credits[market.entries.course]
            room = rules.max_credits - self._allocation.total(credits) + CREDIT_ROUNDING
            is_usable = self._has_seats & (self._blocker == NO_ENTRY)
            lightest_part = lists.by_part(np.minimum, np.where(is_usable, credits, np.inf))
            lightest = floats(lists.by_course(np.add, lightest_part))
            ways.append(("credit_limit", lightest > room[self._student]))
            ways.append(("corequisite", bars_a_part(self._lacking != NO_FAMILY)))
            is_open = ~np.logical_or.reduce([applies for _, applies in ways])
            is_usable &= self._lacking == NO_FAMILY
            ways.append(("no_fit", ~self._could_be_added(rules, is_open, is_usable, room)))
        return [*ways, ("substitute", np.ones(len(entry), np.bool_))]

    def _could_be_added(self, rules: Rules, among: Bools, is_usable: Bools, room: Floats) -> Bools:
        """For each run `among` these, whether usable sections of all its parts go together.

        They must also fit the `room` that she has for credits.
        """
        market, lists, entries = self._market, self._lists, self._market.entries
        # Without an adjustment against it, she would take a course that could be added.
        against = np.append(
            owners(rules.pair_start)[rules.pair_adjustment < 0], np.flatnonzero(rules.beside_pins)
        )
        could = among & lists.any_in_course(np.isin(np.arange(market.n_entries), against))
        run_end = np.append(lists.start[1:], len(lists.order))
        for run in np.flatnonzero(could):
            student, sections = self._student[run], lists.order[lists.start[run] : run_end[run]]
            parts = [
                sections[is_usable[sections] & (market.part[sections] == part)]
                for part in range(rules.n_parts[entries.course[sections[0]]])
            ]
            could[run] = any(
                rules.credits[entries.course[list(option)]].sum() <= room[student]
                and not _has_clash(entries, rules, ints(option))
                for option in product(*parts)
            )
        return could

    def _beats_her_worst(self) -> Bools:
        """For each run, whether it is worth more than her worst course, or than an empty slot."""
        market, lists, is_held = self._market, self._lists, self._is_held
        worth = floats(lists.by_course(np.add, lists.by_part(np.maximum, market.value)))
        worst = np.where(self._allocation.load >= market.entries.max_courses, np.inf, 0)
        value_held = np.add.reduceat((market.value * self._held)[lists.order], lists.start)
        np.minimum.at(worst, self._student[is_held], value_held[is_held])
        return np.asarray(worth > worst[self._student] * (1 + INDIFFERENCE))


def _lacking_corequisites(market: Market, held: Bools, has_seats: Bools) -> tuple[Ints, Bools]:
    """For each entry, a corequisite that she does not hold, or `NO_FAMILY`.

    The second array says whether she lists no seat of that one. Such a one is chosen if any is.
    """
    lacking = np.full(market.n_entries, NO_FAMILY, np.int32)
    for_good = np.zeros(market.n_entries, np.bool_)
    if (rules := market.rules) is not None and len(rules.need_family):
        needing, student = owners(rules.need_start), market.entries.student
        needed = pair_keys(student[needing], rules.need_family)
        listed = pair_keys(student, rules.family[market.entries.course])
        is_unheld, is_unlisted = ~np.isin(needed, listed[held]), ~np.isin(needed, listed[has_seats])
        lacking[needing[is_unheld]] = rules.need_family[is_unheld]
        lacking[needing[is_unlisted]] = rules.need_family[is_unlisted]
        for_good[needing[is_unlisted]] = True
    return lacking, for_good


@kernel
def _has_clash(entries: Entries, rules: Rules, sections: Ints) -> bool:
    """Whether any two of one student's sections exclude each other."""
    first, has_clash = entries.start[entries.student[sections[0]]], False
    for place in range(len(sections)):
        for other in sections[:place]:
            has_clash |= excludes(rules, sections[place], other - first)
    return has_clash


@kernel
def _find_blockers(entries: Entries, rules: Rules, held: Bools, blocker: Ints) -> None:
    """Fill `blocker`: for each entry, a held one that excludes it, of its own family if any."""
    for holding in range(len(held)):
        if not held[holding]:
            continue
        student = entries.student[holding]
        for entry in range(entries.start[student], entries.start[student + 1]):
            is_same_family = (
                rules.family[entries.course[entry]] == rules.family[entries.course[holding]]
            )
            if excludes(rules, holding, entry - entries.start[student]) and (
                is_same_family or blocker[entry] == NO_ENTRY
            ):
                blocker[entry] = holding
