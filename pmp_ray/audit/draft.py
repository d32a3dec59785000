"""The check on the seniority draft: every turn is played again, from the seats that are held."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.audit.findings import Check, about_entry
from pmp_ray.audit.replay import Replay
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery


def checks(allocation: Allocation, lottery: Lottery) -> Iterator[Check]:
    """Play the draft again, and check that it gives exactly the seats that are held."""
    market = allocation.market
    held = set(np.flatnonzero(allocation.share).tolist())
    replay = Replay(market)
    passed_over = {}
    for pass_number in range(market.largest_schedule):
        # Every other pass runs through the lottery backwards.
        luck = -lottery.number if pass_number % 2 else lottery.number
        turn_order = np.lexsort((luck, market.turn_rank))[::-1]
        for student in turn_order.tolist():
            if pass_number >= market.entries.max_courses[student] or student in passed_over:
                continue
            if replay.count_courses(replay.taken[student]) > pass_number:
                continue  # she took a corequisite along, in place of this turn
            pick = replay.best_option(student)
            if held.issuperset(pick):
                replay.take(student, pick)
            else:
                problem = f"it was the best open to her in pass {pass_number + 1}, and she lacks it"
                passed_over[student] = about_entry(market, min(set(pick) - held), problem)
    yield "At each turn, every student took the best course left", passed_over.values()
    yield (
        "Every seat was free for its holder at one of her turns",
        replay.unexplained(held, "no turn of hers gave it to her"),
    )
