"""The check on the Boston mechanism: every round is played again, from the seats that are held."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from pmp_ray.audit.findings import Check, about_entry
from pmp_ray.audit.replay import Replay
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market


def checks(allocation: Allocation, lottery: Lottery) -> Iterator[Check]:
    """Play the rounds again, and check that they give exactly the seats that are held."""
    market, entries = allocation.market, allocation.market.entries
    held = set(np.flatnonzero(allocation.share).tolist())
    # Boston holds no seats back.
    replay = Replay(market.with_reserved_seats(np.zeros_like(market.reservations.seats)))
    requests = [
        (round_number, -entries.priority[entry], -lottery.number[student], place, entry, student)
        for student in range(market.n_students)
        for round_number, asked in enumerate(_her_rounds(market, student), start=1)
        for place, entry in enumerate(asked)
    ]
    n_courses: Counter[int] = Counter()
    passed_over = {}
    for round_number, _, _, _, entry, student in sorted(requests):
        if n_courses[student] == entries.max_courses[student] or student in passed_over:
            continue
        pick = replay.best_option(student, leading=entry)
        if held.issuperset(pick):
            replay.take(student, pick)
            n_courses[student] += replay.count_courses(pick)
        else:
            problem = f"it had a seat when she asked in round {round_number}, and she lacks it"
            passed_over[student] = about_entry(market, min(set(pick) - held), problem)
    yield "Seats went to earlier choices first, and then by priority", passed_over.values()
    yield (
        "Every seat was free for its holder when she asked for it",
        replay.unexplained(held, "no round gave it to her"),
    )


def _her_rounds(market: Market, student: int) -> list[list[int]]:
    """The entries that she asks for in each round.

    A choice joins the round before if that is for the same course, and her priority is the same in
    all of its sections.
    """
    choices, entries = _her_choices(market, student), market.entries
    if market.rules is None:
        return choices
    family = market.rules.family
    levels = defaultdict[int, set[int]](set)
    for entry in (entry for choice in choices for entry in choice):
        levels[family[entries.course[entry]]].add(entries.priority[entry])
    rounds: list[list[int]] = []
    for choice in choices:
        course = family[entries.course[choice[0]]]
        if rounds and family[entries.course[rounds[-1][0]]] == course and len(levels[course]) == 1:
            rounds[-1] += choice
        else:
            rounds.append(choice)
    return rounds


def _her_choices(market: Market, student: int) -> list[list[int]]:
    """Her choices, the best first. Each has the sections of one course that she rates the same."""
    entries, rules = market.entries, market.rules
    her_entries = range(entries.start[student], entries.start[student + 1])
    if rules is None:
        return [[entry] for entry in her_entries]
    sections = defaultdict[tuple[int, float], list[int]](list)
    best_of_later_parts = defaultdict[int, dict[int, float]](dict)
    for entry in her_entries:
        family, part = rules.family[entries.course[entry]], market.part[entry]
        if part == 0:
            sections[family, rules.value[entry]].append(entry)
        elif part > 0:
            best = best_of_later_parts[family]
            best[part] = max(best.get(part, 0.0), entries.score[entry])

    def worth(choice: tuple[int, float]) -> float:
        later_parts = sum(best_of_later_parts[choice[0]].values())
        return float(entries.score[sections[choice]].max() + later_parts)

    return [sections[choice] for choice in sorted(sections, key=worth, reverse=True)]
