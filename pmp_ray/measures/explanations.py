"""Why didn't I get this course? One reason for each acceptable course that a student lacks.

A course that she has gets one too, if she lacks a section of it that she values more.
docs/registrar.md defines the reasons, and `term/wording.py` puts them into sentences.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints, owners
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.demand import NO_ENTRY, best_schedule
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.market import INDIFFERENCE, Entries, Market
from pmp_ray.market.rules import CREDIT_ROUNDING, Rules, excludes
from pmp_ray.measures.violations import lowest_seated

# She would take the course if it were free and open, and one of these kept her out.
KEPT_OUT = ("below_cutoff", "over_budget", "reserved", "full")


class Explanations(NamedTuple):
    """One row for each course that a student lacks, or of which she would like a better section."""

    entry: Ints  # the section that stands for the course
    preferred: Bools  # she values it above a course that she holds, or has a slot to spare
    reason: NDArray[np.object_]
    # If she was kept out, the entry for the seat that did it: this section, or its shared pool.
    # Otherwise an entry that she holds and that excludes this one, or `NO_ENTRY`.
    cause: Ints
    cost: Floats  # of the cheapest sections that she would accept, in a market


class _Lists:
    """The entries for sections, sorted so that they can be summed by course or by part.

    One student's sections of one course form a *run* in `order`, and those of one part a run within
    it.
    """

    def __init__(self, market: Market) -> None:
        rules, entries = market.rules, market.entries
        order = np.arange(market.n_entries) if rules is None else rules.order
        self.order = order = ints(order[market.is_section[order]])
        family = entries.course[order] if rules is None else rules.family[entries.course[order]]
        begins_student = np.diff(entries.student[order], prepend=-1) != 0
        begins_course = begins_student | (np.diff(family, prepend=-1) != 0)
        begins_part = begins_course | (np.diff(market.part[order], prepend=-1) != 0)
        # Where each run begins in `order`.
        self.start = ints(np.flatnonzero(begins_course))
        self.part_start = np.flatnonzero(begins_part)
        # For each place in `order`, the number of its run.
        self.course = np.cumsum(begins_course) - 1
        self.part = np.cumsum(begins_part) - 1

    def by_part(self, combine: np.ufunc, per_entry: NDArray[np.generic]) -> NDArray[np.generic]:
        """Combine a quantity over the sections of each part, as by `np.add` or `np.minimum`."""
        return np.asarray(combine.reduceat(per_entry[self.order], self.part_start))

    def by_course(self, combine: np.ufunc, per_part: NDArray[np.generic]) -> NDArray[np.generic]:
        """Combine a quantity over the parts of each course."""
        return np.asarray(combine.reduceat(per_part, self.part[self.start]))

    def top(self, *keys: NDArray[np.generic]) -> Ints:
        """Each run's entry with the largest keys, the first of which counts most."""
        ranked = np.lexsort((*(-floats(key) for key in keys[::-1]), self.course))
        return ints(self.order[ranked[self.start]])


def explain(allocation: Allocation) -> Explanations:
    """Give the reason why each student lacks each acceptable course that she did not get.

    If she would take the course were it free and open, the reason is what kept her out of it.
    Otherwise it is the rule under which the courses that she holds leave no place for it.
    """
    market, entries, held = allocation.market, allocation.market.entries, allocation.share > 0
    if not market.n_entries:
        return Explanations(entries.course, held, np.zeros(0, object), entries.course, market.value)
    lists, equilibrium = _Lists(market), allocation.equilibrium
    order, part = lists.order, lists.part
    price = allocation.prices if equilibrium else _how_closed(allocation)
    has_seats = market.capacity[entries.course] > 0
    has_seats &= market.of_companion(has_seats, True)
    value_held_in_part = floats(lists.by_part(np.add, market.value * held))[part]
    is_better = (value_held_in_part > 0) & (
        market.value[order] > value_held_in_part * (1 + INDIFFERENCE)
    )
    is_held = np.logical_or.reduceat(held[order], lists.start)
    # Of a course that she has, only better sections are in question.
    is_freed = has_seats.copy()
    is_freed[order] &= is_better | ~is_held[lists.course]
    chosen = _chosen_if_free(allocation, lists, is_freed)
    would_take = np.logical_or.reduceat(chosen[order], lists.start)
    blocker = np.full(market.n_entries, NO_ENTRY, np.int32)
    if market.rules is not None:
        _find_blockers(entries, market.rules, held, blocker)

    price_with_pool = market.with_pool(price)
    cheapest = floats(lists.by_part(np.minimum, np.where(has_seats, price_with_pool, np.inf)))
    is_closed = np.isinf(cheapest)
    is_blocked = lists.by_part(np.logical_and, (blocker != NO_ENTRY) | ~has_seats).astype(bool)
    # The section to speak of: one that she would take, of the part that is hardest to get; or the
    # best of a part that she could not have.
    part_price = np.where(is_closed, 0, cheapest)[part]
    dearest_chosen = lists.top(chosen[order], part_price, price_with_pool[order])
    # The weights rank a better section first, then one of a closed part, then of a blocked part.
    stands_out = is_better * 4 + is_closed[part] * 2 + (is_blocked[part] & has_seats[order])
    best_missed = lists.top(stands_out, market.value[order])
    entry = np.where(would_take, dearest_chosen, best_missed)
    student = entries.student[entry]
    is_pool_dearer = market.of_companion(price, 0.0)[entry] > price[entry]
    pool_entry = market.of_companion(np.arange(market.n_entries), 0)[entry]
    seat = np.where(is_pool_dearer, pool_entry, entry)

    is_at_limit = allocation.load >= entries.max_courses
    is_none_left = lists.by_course(np.logical_or, is_closed).astype(bool)
    # The first that holds is the reason.
    tests = {
        **{name: would_take & test[seat] for name, test in _obstacles(allocation).items()},
        "no_seats": np.where(is_held, ~has_seats[entry], is_none_left),
        "other_section": is_held,
        "clash": lists.by_course(np.logical_or, is_blocked),
        "course_limit": is_at_limit[student],
        **_under_rules(allocation, lists, has_seats & (blocker == NO_ENTRY), student),
        "substitute": np.ones(len(entry), np.bool_),
    }
    reason = np.array(list(tests), object)[np.argmax(list(tests.values()), 0)]

    worth = floats(lists.by_course(np.add, lists.by_part(np.maximum, market.value)))
    worst = np.where(is_at_limit, np.inf, 0)
    value_held_in_course = np.add.reduceat((market.value * held)[order], lists.start)
    np.minimum.at(worst, student[is_held], value_held_in_course[is_held])
    has_better = np.logical_or.reduceat(is_better, lists.start)
    beats_her_worst = worth > worst[student] * (1 + INDIFFERENCE)
    preferred = would_take | np.where(is_held, has_better, beats_her_worst)
    cause = np.where(would_take, seat, blocker[entry])
    course_cost = floats(lists.by_course(np.add, cheapest))
    cost = np.where(is_held, price_with_pool[entry], course_cost)
    is_explained = ~is_held | preferred
    return Explanations(
        ints(entry[is_explained]),
        preferred[is_explained],
        reason[is_explained],
        ints(cause[is_explained]),
        cost[is_explained],
    )


def _how_closed(allocation: Allocation) -> Floats:
    """For each entry, how closed its course is to her: 1 if full, ½ if reserved, and else 0.

    Where a mechanism has no prices, these take their place in picking out the seat that stopped
    her.
    """
    market, entries = allocation.market, allocation.market.entries
    empty = (market.capacity - allocation.enrolled)[entries.course]
    is_reserved = empty <= market.reservations.kept_from(entries.student, entries.course)
    return floats(np.select([allocation.share > 0, empty <= 0, is_reserved], [0, 1, 0.5], 0))


def _obstacles(allocation: Allocation) -> dict[str, Bools]:
    """For each entry, what stands between its student and a seat. The last one always holds."""
    market, entries = allocation.market, allocation.market.entries
    always = np.ones(market.n_entries, np.bool_)
    equilibrium = allocation.equilibrium
    if equilibrium is None:
        return {"reserved": _how_closed(allocation) == 0.5, "full": always}
    if equilibrium.rule.pricing != "cutoff":
        return {"over_budget": always}
    # The cutoff may lie at her own level, with a price that nobody there can pay. The seats have
    # then gone to higher priorities all the same.
    cutoff, _ = equilibrium.rule.cutoff(equilibrium.parameter)
    lowest = np.where(allocation.enrolled >= market.capacity, lowest_seated(allocation), cutoff)
    return {"below_cutoff": entries.priority < lowest[entries.course], "over_budget": always}


def _under_rules(
    allocation: Allocation, lists: _Lists, is_open: Bools, student: Ints
) -> dict[str, Bools]:
    """For each run, whether the two reasons that need schedule rules hold.

    Under `credit_limit` even its lightest sections have too many credits. Under `no_fit` each part
    has a place in her schedule, but not all at once.
    """
    market, rules = allocation.market, allocation.market.rules
    if rules is None:
        return {}
    credits = rules.credits[market.entries.course]
    room = rules.max_credits - allocation.total(credits) + CREDIT_ROUNDING
    usable = np.where(is_open, credits, np.inf)
    lightest = floats(lists.by_course(np.add, lists.by_part(np.minimum, usable)))
    family, owner = rules.family[market.entries.course], owners(rules.pair_start)
    applies = (allocation.share > 0)[rules.pair_entry] | (family[owner] == family[rules.pair_entry])
    is_against = (rules.pair_adjustment < 0) & applies
    against = np.bincount(owner, is_against, market.n_entries) > 0
    has_adjustment = np.logical_or.reduceat(against[lists.order], lists.start)
    return {"credit_limit": lightest > room[student], "no_fit": ~has_adjustment}


def _chosen_if_free(allocation: Allocation, lists: _Lists, is_freed: Bools) -> Bools:
    """For each course, those of these sections that she would take if they were free and open."""
    market, held, equilibrium = allocation.market, allocation.share > 0, allocation.equilibrium
    price = allocation.prices if equilibrium else floats(np.where(held, 0, np.inf))
    budget = equilibrium.budget if equilibrium else np.zeros(market.n_students)
    # A pool's price is moved onto its sections, so that one course alone can be made free.
    price = floats(np.where(market.is_section, market.with_pool(price), 0))
    # In a market, a course that is free already would add nothing.
    could_help = np.logical_or.reduceat((is_freed & (price > 0))[lists.order], lists.start)
    run_end = np.append(lists.start[1:], len(lists.order))
    runs = np.column_stack([lists.start, run_end])[could_help]
    asked = _Asked(ints(runs), lists.order, is_freed, price, budget, allocation.value_to_beat)
    chosen = np.zeros(market.n_entries, np.bool_)
    _try_for_free(market.entries, market.rules, new_search(market), asked, price.copy(), chosen)
    return chosen


class _Asked(NamedTuple):
    """The courses to try making free, one at a time, and the market in which to try them."""

    runs: Ints  # courses × (begin, end) in `order`
    order: Ints
    is_freed: Bools
    price: Floats
    budget: Floats
    to_beat: Floats


@kernel
def _try_for_free(
    entries: Entries,
    rules: Rules | None,
    search: Search,
    asked: _Asked,
    price: Floats,
    chosen: Bools,
) -> None:
    """Mark in `chosen` each run's part of a better schedule, if there is one when it is free.

    `price` is a copy of `asked.price`, in which one run at a time is changed and put back.
    """
    for run in range(len(asked.runs)):
        sections = asked.order[asked.runs[run, 0] : asked.runs[run, 1]]
        student = entries.student[sections[0]]
        for entry in sections:
            price[entry] = 0.0 if asked.is_freed[entry] else price[entry]
        score, size = best_schedule(
            entries, rules, search, price, student, asked.budget[student], without=NO_ENTRY
        )
        for entry in sections:
            price[entry] = asked.price[entry]
            for taken in search.chosen[: size if score > asked.to_beat[student] else 0]:
                chosen[entry] |= taken == entry and asked.is_freed[entry]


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
