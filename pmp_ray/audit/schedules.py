"""Checks on one student's schedule at a time."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, owners
from pmp_ray.audit.findings import Finding, about_entry, about_student
from pmp_ray.jit.decorators import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.catalogue import pair_keys
from pmp_ray.market.market import Entries
from pmp_ray.market.rules import CREDIT_ROUNDING, NO_FAMILY, Rules, excludes
from pmp_ray.measures.enumeration import NONE_BETTER, find_better
from pmp_ray.measures.menu import Menu, new_menu

ROUNDING = 1e-6  # in a sum of shares
FINE = -1  # in place of an entry or a student: nothing was found


def invalid(allocation: Allocation) -> Iterator[Finding]:
    """The students who are over a limit, have a clash, or lack a corequisite."""
    market, load = allocation.market, allocation.load
    limit = market.entries.max_courses
    for student in np.flatnonzero(load > limit + ROUNDING):
        problem = f"she holds {load[student]:g} courses, and her limit is {limit[student]}"
        yield about_student(market, student, problem)
    rules = market.rules
    if rules is None:
        return
    credits = allocation.total(rules.credits[market.entries.course])
    for student in np.flatnonzero(credits > rules.max_credits + CREDIT_ROUNDING):
        problem = f"she holds {credits[student]:g} credits, over her {rules.max_credits[student]:g}"
        yield about_student(market, student, problem)
    rival = np.full(market.n_entries, FINE, np.int32)
    _find_clashes(market.entries, rules, allocation.share > 0, rival)
    for entry in np.flatnonzero(rival != FINE):
        other = market.course_names[market.entries.course[rival[entry]]]
        yield about_entry(market, entry, f'she cannot take it together with "{other}"')
    held, needing = allocation.share > 0, owners(rules.need_start)
    holder, family = market.entries.student, rules.family[market.entries.course]
    is_met = np.isin(pair_keys(holder[needing], rules.need_family), pair_keys(holder, family)[held])
    for entry in np.unique(needing[held[needing] & ~is_met]):
        yield about_entry(market, entry, "she lacks a corequisite of it")


def incomplete(allocation: Allocation) -> Iterator[Finding]:
    """The seats that are held without the other parts of their course, or their shared pool."""
    market = allocation.market
    entries, rules = market.entries, market.rules
    held = allocation.share > 0
    if rules is None:
        return
    seats = np.flatnonzero(held & market.is_section)
    course = entries.course[seats]
    student_and_family = (
        entries.student[seats].astype(np.int64) * market.n_courses + rules.family[course]
    )
    _, option, n_parts_held = np.unique(student_and_family, return_inverse=True, return_counts=True)
    for entry in seats[n_parts_held[option] < rules.n_parts[course]]:
        yield about_entry(market, entry, "she lacks another part of this course")
    needed = np.isin(np.arange(market.n_entries), rules.companion[seats])
    for entry in np.flatnonzero(~market.is_section & (needed != held)):
        problem = "she has a seat here or in one of its sections, but not in both"
        yield about_entry(market, entry, problem)


def fractional(allocation: Allocation) -> Iterator[Finding]:
    """The entries with a share that is neither 0 nor 1."""
    for entry in np.flatnonzero(allocation.share % 1):
        yield about_entry(allocation.market, entry, f"her share is {allocation.share[entry]:g}")


def improvable(
    allocation: Allocation, price: Floats, budget: Floats, reason: str
) -> Iterator[Finding]:
    """The students who could afford a better schedule. `reason` says why she could have it."""
    witness = witnesses(allocation, price, budget, allocation.value_to_beat)
    for entry in witness[witness != FINE]:
        better = "without it" if allocation.share[entry] else f"with it, and {reason}"
        yield about_entry(allocation.market, entry, f"she would prefer a schedule {better}")


def witnesses(allocation: Allocation, price: Floats, budget: Floats, to_beat: Floats) -> Ints:
    """Find the students who can afford another schedule that is worth more than `to_beat`.

    Each gets a *witness*: an entry in which that schedule differs from hers. The rest get `FINE`.
    """
    market = allocation.market
    held = (allocation.share > 0) & market.is_section
    witness = np.full(market.n_students, FINE, np.int32)
    menu = new_menu(market)
    # A shared pool is no choice of its own, and no budget can pay a price that is not a number.
    price = floats(np.where(market.is_section, market.with_pool(price), np.nan))
    _find_improvements(market.entries, market.rules, held, price, budget, to_beat, menu, witness)
    return witness


def improvable_within(allocation: Allocation, open_to_her: Bools, reason: str) -> Iterator[Finding]:
    """The students with a better schedule among their own seats and the entries open to them."""
    price = floats(np.where(open_to_her | (allocation.share > 0), 0, np.inf))
    return improvable(allocation, price, np.zeros(allocation.market.n_students), reason)


@kernel
def _find_clashes(entries: Entries, rules: Rules, held: Bools, rival: Ints) -> None:
    """Set `rival` for each held entry that an earlier held entry of hers excludes."""
    for entry in range(len(held)):
        first = entries.start[entries.student[entry]]
        for other in range(first, entry if held[entry] else first):
            if held[other] and excludes(rules, entry, other - first):
                rival[entry] = other


@kernel
def _find_improvements(
    entries: Entries,
    rules: Rules | None,
    held: Bools,
    price: Floats,
    budget: Floats,
    to_beat: Floats,
    menu: Menu,
    witness: Ints,
) -> None:
    """Set `witness` for each student who can afford a better schedule. Overwrites `menu`.

    The witness is an entry that the better schedule adds, or else one that it drops.
    """
    for student in range(len(budget)):
        her_entries, count = range(entries.start[student], entries.start[student + 1]), 0
        for position in her_entries:
            entry = position if rules is None else rules.order[position]
            menu.entry[count], menu.price[count] = entry, price[entry]
            count += price[entry] <= budget[student]
        size = find_better(
            entries, rules, menu, student, count, budget[student], to_beat[student], NO_FAMILY
        )
        if size == NONE_BETTER:
            continue
        for entry in her_entries:
            is_chosen = False
            for chosen in menu.chosen[:size]:
                is_chosen |= chosen == entry
            if is_chosen != held[entry]:
                witness[student] = entry
                if is_chosen:
                    break
