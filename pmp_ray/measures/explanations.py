"""Why didn't I get this course? A reason for every acceptable course that a student lacks.

docs/registrar.md defines the reasons, and `term/wording.py` puts them into sentences.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints, ints
from pmp_ray.compiled import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.demand import NO_ENTRY, best_schedule
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.rules import CREDIT_ROUNDING, Rules, excludes
from pmp_ray.measures.violations import lowest_seated, wanted_entries

# She would take the course if it were free and open, and one of these kept her out.
KEPT_OUT = ("no_seats", "below_cutoff", "over_budget", "reserved", "full")


class Explanations(NamedTuple):
    entry: Ints
    preferred: Bools  # she values it above a course that she holds, or has a slot to spare
    reason: NDArray[np.object_]
    blocker: Ints  # an entry that she holds and that excludes this one, or `NO_ENTRY`


def explain(allocation: Allocation) -> Explanations:
    """If she would take the course were it free and open, the reason is what kept her out of it.

    Otherwise it is the rule under which a course that she holds leaves no place for it.
    """
    market, entries, held = allocation.market, allocation.market.entries, allocation.share > 0
    blocker = np.full(market.n_entries, NO_ENTRY, np.int32)
    is_twin = np.zeros(market.n_entries, np.bool_)  # blocked by another section of its own course
    is_too_heavy = is_twin.copy()
    if (rules := market.rules) is not None:
        _find_blockers(entries, rules, held, blocker)
        family, credits = rules.family[entries.course], rules.credits[entries.course]
        is_twin = (blocker != NO_ENTRY) & (family == family[blocker])
        room = rules.max_credits - allocation.total(credits)
        is_too_heavy = credits > room[entries.student] + CREDIT_ROUNDING
    is_at_limit = allocation.total(1.0) >= entries.max_courses
    wanted = wanted_entries(allocation)
    would_take = wanted | _wanted_if_free(allocation)
    # The first that holds is the reason.
    tests = {
        "no_seats": market.capacity[entries.course] == 0,
        **{name: would_take & test for name, test in _obstacles(allocation).items()},
        "other_section": is_twin,
        "clash": blocker != NO_ENTRY,
        "course_limit": is_at_limit[entries.student],
        "credit_limit": is_too_heavy,
        "substitute": ~held,
    }
    lacking = ints(np.flatnonzero(~held))
    reason = np.array(list(tests), object)[np.argmax([own[lacking] for own in tests.values()], 0)]

    worst = np.where(is_at_limit, np.inf, 0)
    np.minimum.at(worst, entries.student[held], market.value[held])
    # Another section of a course that she holds is preferred only to that section.
    rival = np.where(is_twin, market.value[blocker], worst[entries.student])
    preferred = wanted | (market.value > rival * (1 + INDIFFERENCE))
    return Explanations(lacking, preferred[lacking], reason, blocker[lacking])


def _obstacles(allocation: Allocation) -> dict[str, Bools]:
    """For each entry, what stands between its student and a seat. The last one always holds."""
    market, entries = allocation.market, allocation.market.entries
    always = np.ones(market.n_entries, np.bool_)
    if (equilibrium := allocation.equilibrium) is None:
        is_kept = (allocation.enrolled < market.capacity) & (market.reservations.per_course() > 0)
        return {"reserved": is_kept[entries.course], "full": always}
    if equilibrium.rule.pricing != "cutoff":
        return {"over_budget": always}
    # The cutoff may lie at her own level, with a price that nobody there can pay. The seats have
    # then gone to higher priorities all the same.
    cutoff, _ = equilibrium.rule.cutoff(equilibrium.parameter)
    is_full = allocation.enrolled >= market.capacity
    lowest = np.where(is_full, lowest_seated(allocation), cutoff)
    return {"below_cutoff": entries.priority < lowest[entries.course], "over_budget": always}


def _wanted_if_free(allocation: Allocation) -> Bools:
    """The entries with which she could afford a better schedule, if they alone cost nothing."""
    market, wanted = allocation.market, np.zeros(allocation.market.n_entries, np.bool_)
    if (equilibrium := allocation.equilibrium) is not None:
        price, to_beat = equilibrium.prices(market), allocation.value_to_beat
        wanted = (price > 0) & (allocation.share == 0)
        search, budget = new_search(market), equilibrium.budget
        _try_for_free(market.entries, market.rules, search, price, budget, to_beat, wanted)
    return wanted


@kernel
def _find_blockers(entries: Entries, rules: Rules, held: Bools, blocker: Ints) -> None:
    """Fill `blocker`: for each entry, a held one that excludes it, of its own family if any."""
    for holding in range(len(held)):
        if not held[holding]:
            continue
        student = entries.student[holding]
        for entry in range(entries.start[student], entries.start[student + 1]):
            same = rules.family[entries.course[entry]] == rules.family[entries.course[holding]]
            if excludes(rules, holding, entry - entries.start[student]) and (
                same or blocker[entry] == NO_ENTRY
            ):
                blocker[entry] = holding


@kernel
def _try_for_free(
    entries: Entries,
    rules: Rules | None,
    search: Search,
    price: Floats,
    budget: Floats,
    to_beat: Floats,
    wanted: Bools,
) -> None:
    """Leave in `wanted` those of its entries that she would buy at a price of zero."""
    for entry in range(len(wanted)):
        if wanted[entry]:
            student, asked = entries.student[entry], price[entry]
            price[entry] = 0.0
            score, _ = best_schedule(
                entries, rules, search, price, student, budget[student], without=NO_ENTRY
            )
            price[entry], wanted[entry] = asked, score > to_beat[student]
