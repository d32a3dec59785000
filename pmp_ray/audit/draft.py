"""The check on the seniority draft: every turn is played again, from the seats that are held."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pmp_ray.audit.findings import Check, about_entry
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.rules import BITS_PER_WORD, CREDIT_ROUNDING, NO_COMPANION

Option = tuple[int, ...]  # the entries for one section of each part, and for their shared pools


def checks(allocation: Allocation, lottery: Lottery) -> Iterator[Check]:
    market, held = allocation.market, set(np.flatnonzero(allocation.share).tolist())
    replay, passed_over = _Replay(market), {}
    for number in range(market.largest_schedule):
        luck = lottery.number * (-1 if number % 2 else 1)
        for student in np.lexsort((luck, market.turn_rank))[::-1].tolist():
            if number < market.entries.max_courses[student] and student not in passed_over:
                pick = replay.best_option(student)
                if held.issuperset(pick):
                    replay.take(student, pick)
                else:
                    problem = f"it was the best open to her in pass {number + 1}, and she lacks it"
                    passed_over[student] = about_entry(market, min(set(pick) - held), problem)
    yield "At each turn, every student took the best course left", passed_over.values()
    unexplained = held.difference(*replay.taken)
    yield (
        "Every seat was free for its holder at one of her turns",
        [about_entry(market, own, "no turn of hers gave it to her") for own in sorted(unexplained)],
    )


class _Replay:
    def __init__(self, market: Market) -> None:
        self._market, reservations = market, market.reservations
        self._course, self._score = market.entries.course.tolist(), market.entries.score.tolist()
        self._open = (market.capacity - reservations.per_course()).tolist()
        self._reserved, self._first = reservations.seats.tolist(), reservations.start.tolist()
        self._options = _options(market)
        self.taken: list[list[int]] = [[] for _ in range(market.n_students)]

    def best_option(self, student: int) -> Option:
        """The one that adds most to her schedule; empty if none adds anything."""
        best, most = Option(), 0.0
        for option in self._options[student]:
            gain = self._gain(student, option)
            if gain > most and self._may_add(student, option):
                best, most = option, gain
        return best

    def take(self, student: int, option: Option) -> None:
        for entry in option:
            if (reservation := self._reservation(student, entry)) is None:
                self._open[self._course[entry]] -= 1
            else:
                self._reserved[reservation] -= 1
        self.taken[student] += option

    def _reservation(self, student: int, entry: int) -> int | None:
        course, admits = self._course[entry], self._market.reservations.admits
        own = range(self._first[course], self._first[course + 1])
        return next((one for one in own if self._reserved[one] and admits(one, student)), None)

    def _gain(self, student: int, option: Option) -> float:
        gain, beside = 0.0, list(self.taken[student])
        for entry in option:
            gain += self._score[entry]
            if (rules := self._market.rules) is not None:
                pairs = range(rules.pair_start[entry], rules.pair_start[entry + 1])
                gain += sum(
                    rules.pair_adjustment[p] for p in pairs if rules.pair_entry[p] in beside
                )
                beside.append(entry)
        return gain

    def _may_add(self, student: int, option: Option) -> bool:
        taken = self.taken[student]
        for entry in option:
            has_seat = (
                self._open[self._course[entry]] or self._reservation(student, entry) is not None
            )
            if entry in taken or not has_seat:
                return False
        if (rules := self._market.rules) is None:
            return True
        schedule, first = [*taken, *option], int(self._market.entries.start[student])
        for entry, other in itertools.product(option, schedule):
            word, bit = divmod(other - first, BITS_PER_WORD)
            if int(rules.excludes[rules.row[entry] + word]) >> bit & 1:
                return False
        credits = sum(rules.credits[self._course[entry]] for entry in schedule)
        return bool(credits <= rules.max_credits[student] + CREDIT_ROUNDING)


def _options(market: Market) -> list[list[Option]]:
    """For each student, every way to take one course."""
    entries, rules = market.entries, market.rules
    if rules is None:
        ends = itertools.pairwise(entries.start.tolist())
        return [[(entry,) for entry in range(*own)] for own in ends]
    sections = defaultdict[tuple[int, int, int], list[int]](list)
    for entry in np.flatnonzero(market.is_section).tolist():
        course = entries.course[entry]
        sections[entries.student[entry], rules.family[course], rules.n_parts[course]].append(entry)
    options: list[list[Option]] = [[] for _ in range(market.n_students)]
    for (student, _, n_parts), own in sections.items():
        parts = [[entry for entry in own if market.part[entry] == part] for part in range(n_parts)]
        for chosen in itertools.product(*parts):
            pools = [int(rules.companion[entry]) for entry in chosen]
            options[student].append((*chosen, *(pool for pool in pools if pool != NO_COMPANION)))
    return options
