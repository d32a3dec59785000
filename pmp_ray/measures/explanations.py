"""Why didn't I get this course? An answer for every acceptable course that a student lacks."""

from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints
from pmp_ray.compiled import kernel
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.demand import highest_price
from pmp_ray.market.knapsack import Search, new_search
from pmp_ray.market.market import INDIFFERENCE, Entries
from pmp_ray.market.rules import CREDIT_ROUNDING, Rules, excludes
from pmp_ray.measures.violations import wanted_entries

NOTHING = -1


class Explanations(NamedTuple):
    entry: Ints
    preferred: Bools  # she values it above a course that she holds, or has a slot to spare
    reason: list[str]
    detail: list[str]


def explain(allocation: Allocation, priority_numbers: Floats) -> Explanations:
    """If she would take the course were it free and open, the reason is what kept her out of it.

    Otherwise it is the rule under which a course that she holds leaves no place for it.
    """
    market, entries, held = allocation.market, allocation.market.entries, allocation.share > 0
    reasons = _Reasons(allocation, priority_numbers)
    lacking = ints(np.flatnonzero(~held))
    worst = np.full(market.n_students, np.inf)
    np.minimum.at(worst, entries.student[held], market.value[held])
    worst[reasons.load < entries.max_courses] = 0
    preferred = market.value > worst[entries.student] * (1 + INDIFFERENCE)
    answers = [reasons.of(entry) for entry in lacking.tolist()]
    # Another section of a course that she holds is preferred only to that section.
    twin = np.flatnonzero(reasons.is_twin)
    preferred[twin] = market.value[twin] > market.value[reasons.blocker[twin]] * (1 + INDIFFERENCE)
    preferred |= wanted_entries(allocation)
    return Explanations(
        lacking,
        preferred[lacking],
        [answer[0] for answer in answers],
        [answer[1] for answer in answers],
    )


class _Reasons:
    """For an entry that its student lacks, the name of the reason and a sentence about it."""

    def __init__(self, allocation: Allocation, priority_numbers: Floats) -> None:
        self.market = market = allocation.market
        self.equilibrium, self.numbers = allocation.equilibrium, priority_numbers
        entries, rules, held = market.entries, market.rules, allocation.share > 0
        self.load = allocation.total(1.0)
        # A *blocker* is a held entry that excludes this one. A *twin* is blocked by its own family.
        self.blocker = np.full(market.n_entries, NOTHING, np.int32)
        self.is_twin = np.zeros(market.n_entries, np.bool_)
        if rules is not None:
            _find_blockers(entries, rules, held, self.blocker)
            family = rules.family[entries.course]
            self.is_twin = (self.blocker != NOTHING) & (family == family[self.blocker])
            self.credits = allocation.total(rules.credits[entries.course])
        # What she would pay for each course; negative if she would not take it even free.
        self.would_pay = floats(wanted_entries(allocation) - 1.0)
        if self.equilibrium is not None:
            self.price = self.equilibrium.prices(market)
            self.cutoff, _ = self.equilibrium.rule.cutoff(self.equilibrium.parameter)
            budget, to_beat = self.equilibrium.budget, allocation.value_to_beat
            search = new_search(market)
            _find_offers(entries, rules, search, held, self.price, budget, to_beat, self.would_pay)

    def of(self, entry: int) -> tuple[str, str]:
        return self._kept_out(entry) if self.would_pay[entry] >= 0 else self._crowded_out(entry)

    def _kept_out(self, entry: int) -> tuple[str, str]:
        """She would take the course if it were free and open: why was it not?"""
        entries = self.market.entries
        if self.equilibrium is None:
            return "full", "It had no seat left for her when she asked for it."
        own, cutoff = entries.priority[entry], self.cutoff[entries.course[entry]]
        if own < cutoff:
            levels = (
                f"Her priority is {self.numbers[own - 1]:.15g}, and the cutoff is "
                f"{self.numbers[cutoff - 1]:.15g}."
            )
            return "below_cutoff", levels
        price, budget = self.price[entry], self.equilibrium.budget[entries.student[entry]]
        costs = f"It costs her {price:.6f}, and her budget is {budget:.6f}."
        if price > budget:
            return "over_budget", costs
        return (
            "over_budget",
            f"{costs} To pay more than {self.would_pay[entry]:.6f}, she would have to give up "
            "courses worth more to her.",
        )

    def _crowded_out(self, entry: int) -> tuple[str, str]:
        """She would not take the course even free: what in her schedule leaves no place for it?"""
        market, rules = self.market, self.market.rules
        student, course = market.entries.student[entry], market.entries.course[entry]
        if (blocker := self.blocker[entry]) != NOTHING:
            name = market.course_names[market.entries.course[blocker]]
            if self.is_twin[entry]:
                return (
                    "other_section",
                    f"She has {name}, and this one would not improve her schedule.",
                )
            return (
                "clash",
                f"It cannot be taken with {name}, and changing would not improve her schedule.",
            )
        if self.load[student] >= (limit := market.entries.max_courses[student]):
            return (
                "course_limit",
                f"She has her limit of {limit}, and no exchange would improve her schedule.",
            )
        assert rules is not None, "an additive student with room takes any free course"
        if (
            self.credits[student] + rules.credits[course]
            > rules.max_credits[student] + CREDIT_ROUNDING
        ):
            return (
                "credit_limit",
                f"It would take her past {rules.max_credits[student]:g} credits, and no "
                "exchange would improve her schedule.",
            )
        return "substitute", "With her pair adjustments, it would not improve her schedule."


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
                same or blocker[entry] == NOTHING
            ):
                blocker[entry] = holding


@kernel
def _find_offers(
    entries: Entries,
    rules: Rules | None,
    search: Search,
    held: Bools,
    price: Floats,
    budget: Floats,
    to_beat: Floats,
    would_pay: Floats,
) -> None:
    """Set `would_pay` to her highest price, for each entry that she lacks and that is not free."""
    for entry in range(len(held)):
        student = entries.student[entry]
        if not held[entry] and price[entry] > 0:
            would_pay[entry] = highest_price(
                entries,
                rules,
                search,
                price,
                entry,
                budget[student],
                to_beat[student],
                at_least=0.0,
            )
