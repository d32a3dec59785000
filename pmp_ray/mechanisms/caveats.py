"""Where a mechanism cannot honour part of the input, or loses a guarantee, in plain words."""

from pmp_ray.market.allocation import Allocation
from pmp_ray.market.budget_spread import bounds_envy, papers_budget_spread
from pmp_ray.market.prices import error_bound
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.mechanisms.turns import order_in_words, turns_follow


def caveats(
    mechanism: Mechanism, allocation: Allocation, priority: str | None, rsd_order: str
) -> list[str]:
    """The notes that tell a user what this mechanism ignored or could not guarantee.

    `priority` names the structure or the user's rule; None is the university's own table.
    """
    market, label, promises = allocation.market, mechanism.label, mechanism.promises
    priorities_differ = bool((market.entries.priority != market.entries.priority[:1]).any())
    by_eligibility = (
        priority in ("year_first", "department_first", "department_only")
        and mechanism.pricing != "single"
        and Promise.GREATEST_TOTAL not in promises
    )
    notes = beyond_the_bound(allocation)
    if priority is None:
        notes.append("The priorities table is used in place of priority=.")
    if priority in ("year_first", "year_only") and not market.year.any():
        notes.append("The students table shows one year or none, so seniority plays no part.")
    if len(market.reservations.seats) and not mechanism.holds_seats and not mechanism.is_custom:
        if by_eligibility:
            effect = "students who are eligible for one get a higher priority instead"
        elif priority not in (None, *STRUCTURES):
            effect = "they count only as far as your priority rule reads `favoured`"
        else:
            effect = "they have no effect here"
        notes.append(f"{label} does not hold reserved seats: {effect}.")
    if mechanism.is_custom:
        notes.append(
            f"{label} is your own mechanism. The audit holds it to capacities and schedule rules, "
            "but not to priorities or reserved seats."
        )
    if mechanism.optimal_reserves and len(market.reservations.seats):
        notes.append(f"{label} replaces the announced reserved seats with estimated ones.")
    if priorities_differ and mechanism.pricing == "single":
        notes.append(f"{label} charges everyone the same prices, so it does not honour priorities.")
    if priorities_differ and mechanism.pricing == "discount":
        notes.append(
            f"{label} turns priorities into discounts, so a lower priority can win a seat."
        )
    if priorities_differ and Promise.GREATEST_TOTAL in promises:
        notes.append(f"{label} adds up utilities, so it does not honour priorities.")
    if priorities_differ and Promise.FIRST_CHOICES in promises:
        notes.append(f"{label} puts an earlier choice ahead of a higher priority.")
    if allocation.shortfall:
        notes.append(shortfall_caveat(100 * allocation.shortfall))
    entries = market.entries
    if (
        priorities_differ
        and promises & Promise.BY_SENIORITY
        and not turns_follow(entries.course, mechanism.rank(market), entries.priority)
    ):
        notes.append(
            f"{label} orders students by {order_in_words(rsd_order)}, whatever their priorities."
        )
    if market.rules is not None and promises & (Promise.STABLE | Promise.STABLE_WITH_RESERVES):
        notes.append(
            f"{label} obeys every schedule rule, but under them it is neither stable nor "
            "strategy-proof: a rejected student may give up other seats, and leave them empty."
        )
    if promises & (Promise.WORTH_GAMING | Promise.GREATEST_TOTAL):
        notes.append(
            f"{label} takes the stated preferences as sincere, but a student can gain by stating "
            "others."
        )
    if mechanism.pricing is not None:
        notes += budget_spread_caveat(market.budget_spread, market.largest_schedule)
    equilibrium = allocation.equilibrium
    if equilibrium is not None and not equilibrium.exact:
        notes.append(
            "No exact equilibrium was found: the clearing error is "
            f"{equilibrium.clearing_error:.2f}, "
            "from seats that stayed empty in courses with a price. Those were then offered by "
            "priority, and are marked in allocation.csv."
        )
    elif equilibrium is not None and allocation.first_step is not None:
        n_gainers = (allocation.value > allocation.first_step.value_to_beat).sum()
        notes.append(
            "After the market cleared, some students moved to seats that they rate the same, to "
            f"make way for others. Students who gained by it: {n_gainers:,}. Nobody lost. The new "
            "seats cost nothing, and allocation.csv marks them as offered."
        )
    return notes


def shortfall_caveat(shortfall_pct: float) -> str:
    """The note for a utilitarian allocation that is not proved to be the best."""
    return (
        "The utilitarian allocation may not be the greatest, because it was too large to solve or "
        f"sections were cancelled. Its total is at most {shortfall_pct:.3g}% "
        "below a bound that no allocation can pass."
    )


def beyond_the_bound(allocation: Allocation) -> list[str]:
    """A note if the clearing error is above what Theorem 1 promises; else an empty list."""
    equilibrium, bound = allocation.equilibrium, error_bound(allocation.market)
    if equilibrium is None or equilibrium.clearing_error <= bound:
        return []
    return [
        f"This market did not clear: its error of {equilibrium.clearing_error:.1f} is above "
        f"Theorem 1's bound of {bound:.1f}."
    ]


def budget_spread_caveat(spread: float, largest_schedule: int) -> list[str]:
    """A note if β is outside the range that the paper's theorems need; else an empty list."""
    if spread == 0:
        return [
            "At budget_spread=0 all budgets are equal. Theorem 1 needs them to differ, so a "
            "market may end far from clearing."
        ]
    if bounds_envy(spread, largest_schedule):
        return []
    widest = papers_budget_spread(largest_schedule)
    return [
        f"budget_spread={spread:g} is above 1/(k − 1) = {widest:g}, so Theorem 4 no longer bounds "
        "envy by one course, and the audit does not check that."
    ]
