"""Each reason as a sentence that a student can be shown."""

from functools import cache

from pmp_ray.market.allocation import Allocation
from pmp_ray.measures.explanations import Explanations
from pmp_ray.measures.violations import lowest_seated
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.term.standing import Standings

MOST_DECIMALS = 9  # of a price, where fewer would not tell it from her budget


class Wording:
    def __init__(self, allocation: Allocation, standings: Standings, chosen: Mechanism) -> None:
        self._market, self._standings = allocation.market, standings
        self._is_in_turn = Promise.SERIAL in chosen.promises
        self._enrolled = allocation.enrolled.astype(int).tolist()
        self._lowest = lowest_seated(allocation).tolist()
        if (equilibrium := allocation.equilibrium) is not None:
            self._price, self._budget = equilibrium.prices(self._market), equilibrium.budget
            self._by_cutoff = equilibrium.rule.pricing == "cutoff"
        self._about_course = cache(self._for_course)

    def sentences(self, found: Explanations) -> list[str]:
        entries = self._market.entries
        columns = (own[found.entry] for own in (entries.student, entries.course, entries.priority))
        rows = zip(*(own.tolist() for own in (found.entry, *columns, found.blocker)), strict=True)
        return [
            self._over_budget(entry, student)
            if reason == "over_budget"
            else self._about_course(reason, course, level)
            if reason in ("no_seats", "below_cutoff", "reserved", "full")
            else self._crowded_out(reason, student, blocker)
            for reason, (entry, student, course, level, blocker) in zip(
                found.reason, rows, strict=True
            )
        ]

    def _for_course(self, reason: str, course: int, level: int) -> str:
        seats, taken = int(self._market.capacity[course]), self._enrolled[course]
        if reason == "no_seats":
            return "It has no seats for anyone."
        if reason == "reserved":
            return "The seats that were left are reserved for other students."
        if taken < seats:
            if reason == "full":
                return "It was full when you asked for it. Seats were given up only later."
            return "It was open only to students with a higher priority than yours."
        went = "Its one seat went" if seats == 1 else f"All {seats:,} seats went"
        if self._is_in_turn:
            return f"{went} before your turn, which is set by year and then by lottery."
        if self._lowest[course] <= level:
            return f"{went} by priority, and among equals by lottery, before one reached you."
        why = self._standings.contrast(self._lowest[course], level, course)
        return f"{went} to a higher priority: {why}."

    def _over_budget(self, entry: int, student: int) -> str:
        price, budget = self._price[entry], self._budget[student]
        digits = next(
            (n for n in range(2, MOST_DECIMALS) if 0 != round(price, n) != round(budget, n)),
            MOST_DECIMALS,
        )
        if price <= budget:
            return (
                f"It cost {price:.{digits}f} of your budget of {budget:.{digits}f}. To pay that, "
                "you would have had to give up courses that you value more."
            )
        among = "Among students with your priority, its" if self._by_cutoff else "Its"
        return (
            f"{among} seats went by budget, which the lottery sets. It cost {price:.{digits}f}, "
            f"and you had {budget:.{digits}f}."
        )

    def _crowded_out(self, reason: str, student: int, blocker: int) -> str:
        market = self._market
        if reason in ("other_section", "clash"):
            name = market.course_names[market.entries.course[blocker]]
            if reason == "other_section":
                return f"You have {name}, and this one would not improve your schedule."
            return f"It cannot be taken with {name}, and changing would not help you."
        if reason == "course_limit":
            limit = market.entries.max_courses[student]
            return f"You have your limit of {limit}, and no exchange would help you."
        if reason == "credit_limit":
            assert market.rules is not None
            most = market.rules.max_credits[student]
            return f"It would take you past {most:g} credits, and no exchange would help you."
        return "With your pair adjustments, it would not improve your schedule."
