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
    """Play the draft again, and check that it gives exactly the seats that are held."""
    market = allocation.market
    held = set(np.flatnonzero(allocation.share).tolist())
    replay = _Replay(market)
    passed_over = {}
    for pass_number in range(market.largest_schedule):
        # Every other pass runs through the lottery backwards.
        luck = -lottery.number if pass_number % 2 else lottery.number
        turn_order = np.lexsort((luck, market.turn_rank))[::-1]
        for student in turn_order.tolist():
            if pass_number >= market.entries.max_courses[student] or student in passed_over:
                continue
            pick = replay.best_option(student)
            if held.issuperset(pick):
                replay.take(student, pick)
            else:
                problem = f"it was the best open to her in pass {pass_number + 1}, and she lacks it"
                passed_over[student] = about_entry(market, min(set(pick) - held), problem)
    yield "At each turn, every student took the best course left", passed_over.values()
    unexplained = sorted(held.difference(*replay.taken))
    yield (
        "Every seat was free for its holder at one of her turns",
        [about_entry(market, entry, "no turn of hers gave it to her") for entry in unexplained],
    )


class _Replay:
    """The state of the draft as it is played again: the seats left, and who has taken what."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._course = market.entries.course.tolist()
        self._score = market.entries.score.tolist()
        self._open = (market.capacity - market.reservations.per_course()).tolist()
        self._reserved = market.reservations.seats.tolist()
        self._reservation_start = market.reservations.start.tolist()
        self._options = _options(market)
        self.taken: list[list[int]] = [[] for _ in range(market.n_students)]

    def best_option(self, student: int) -> Option:
        """The open option that adds most to her schedule; empty if none adds anything."""
        best, best_gain = Option(), 0.0
        for option in self._options[student]:
            gain = self._gain(student, option)
            if gain > best_gain and self._may_add(student, option):
                best, best_gain = option, gain
        return best

    def take(self, student: int, option: Option) -> None:
        """Give her the option's seats: reserved ones where she is eligible, or else open ones."""
        for entry in option:
            reservation = self._reservation(student, entry)
            if reservation is None:
                self._open[self._course[entry]] -= 1
            else:
                self._reserved[reservation] -= 1
        self.taken[student] += option

    def _reservation(self, student: int, entry: int) -> int | None:
        """The course's first reservation that has a seat left and admits her, if any does."""
        course = self._course[entry]
        start = self._reservation_start
        for reservation in range(start[course], start[course + 1]):
            has_seat = self._reserved[reservation] != 0
            if has_seat and self._market.reservations.admits(reservation, student):
                return reservation
        return None

    def _gain(self, student: int, option: Option) -> float:
        """What the option adds to the score of her schedule, with its pair adjustments."""
        rules = self._market.rules
        gain = 0.0
        schedule = list(self.taken[student])
        for entry in option:
            gain += self._score[entry]
            if rules is not None:
                pairs = range(rules.pair_start[entry], rules.pair_start[entry + 1])
                completed = [pair for pair in pairs if rules.pair_entry[pair] in schedule]
                gain += sum(rules.pair_adjustment[pair] for pair in completed)
                schedule.append(entry)
        return gain

    def _may_add(self, student: int, option: Option) -> bool:
        """Whether the option has seats for her, clashes with nothing, and fits her credit limit."""
        taken = self.taken[student]
        for entry in option:
            has_seat = (
                self._open[self._course[entry]] or self._reservation(student, entry) is not None
            )
            if entry in taken or not has_seat:
                return False
        rules = self._market.rules
        if rules is None:
            return True
        schedule = [*taken, *option]
        first_entry = int(self._market.entries.start[student])
        for entry, other in itertools.product(option, schedule):
            word, bit = divmod(other - first_entry, BITS_PER_WORD)
            if int(rules.excludes[rules.row[entry] + word]) >> bit & 1:
                return False
        credits = sum(rules.credits[self._course[entry]] for entry in schedule)
        return bool(credits <= rules.max_credits[student] + CREDIT_ROUNDING)


def _options(market: Market) -> list[list[Option]]:
    """For each student, every way to take one course."""
    entries, rules = market.entries, market.rules
    if rules is None:
        ends = itertools.pairwise(entries.start.tolist())
        return [[(entry,) for entry in range(first, end)] for first, end in ends]
    sections = defaultdict[tuple[int, int, int], list[int]](list)
    for entry in np.flatnonzero(market.is_section).tolist():
        course = entries.course[entry]
        sections[entries.student[entry], rules.family[course], rules.n_parts[course]].append(entry)
    options: list[list[Option]] = [[] for _ in range(market.n_students)]
    for (student, _, n_parts), family_entries in sections.items():
        parts = [
            [entry for entry in family_entries if market.part[entry] == part]
            for part in range(n_parts)
        ]
        for chosen in itertools.product(*parts):
            pools = [int(rules.companion[entry]) for entry in chosen]
            options[student].append((*chosen, *(pool for pool in pools if pool != NO_COMPANION)))
    return options
