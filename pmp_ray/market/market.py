"""A market: who wants which courses, how much, and with what priority."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmp_ray.arrays import Bools, Floats, Ints, Longs, floats, group_by, ints, order_of_distinct
from pmp_ray.market.budget_spread import papers_budget_spread
from pmp_ray.market.given import Subjects, counts, finite_numbers
from pmp_ray.market.priorities import Priorities
from pmp_ray.market.reservations import Reservations, nearest_seat
from pmp_ray.market.rules import NO_COMPANION, SHARED, Rules
from pmp_ray.randomness import Seed

if TYPE_CHECKING:
    from pmp_ray.market.catalogue import Catalogue, Wishes

# Theory wants strict preferences, so each utility is raised by up to this share of itself.
TIE_BREAK = 1e-9
# Two schedules whose values differ by less than this share count as equally good. It is above
# TIE_BREAK, so that no measure counts a broken tie as a preference.
INDIFFERENCE = 1e-8


class Entries(NamedTuple):
    """The acceptable (student, course) pairs, as kernels read them.

    Student s owns entries `start[s]:start[s + 1]`, her best first. Course c's entries are
    `by_course[course_start[c]:course_start[c + 1]]`, the highest priority first.
    """

    start: Ints
    student: Ints
    course: Ints
    priority: Ints
    score: Floats  # what her demand maximises: value with ties broken
    course_start: Ints
    by_course: Ints
    max_courses: Ints  # of each student
    capacity: Ints  # of each course


@dataclass(frozen=True, eq=False)
class Market:
    """One term's allocation problem: the students' lists, the seats, the priorities and the rules.

    An *entry* is one acceptable (student, course) pair. With sections, each section is a course.
    """

    entries: Entries
    utility: Floats  # of each entry, as stated
    priorities: Priorities
    reservations: Reservations
    student_names: Sequence[str]
    course_names: Sequence[str]
    rules: Rules | None = None
    chosen_spread: float | None = None  # in place of the paper's β
    # Seats × (student, course) that were given out before the market opened. Capacities, limits
    # and entries are what those leave.
    pinned: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int32))
    # In a later round, the top level of priority is for students in the seats that they held.
    has_holders: bool = False
    minimum: Ints | None = None  # of each course: the enrolment below which it is cancelled
    # Of each student, where RSD and the draft do not go by year: the larger chooses first.
    rsd_rank: Ints | None = None
    # Of each entry, where students choose their points under bidding. None if all bid sincerely.
    bids: Floats | None = None
    # What `with_utility` builds the entries and rules from again.
    seed: Seed = field(default_factory=lambda: Seed(0))  # it breaks ties in utility
    stated_rules: "tuple[Catalogue, Wishes] | None" = None

    def __repr__(self) -> str:
        return f"<market of {self.n_students:,} students and {self.n_courses:,} courses>"

    @property
    def n_students(self) -> int:
        return len(self.entries.max_courses)

    @property
    def n_courses(self) -> int:
        return len(self.entries.capacity)

    @property
    def n_entries(self) -> int:
        return len(self.utility)

    @property
    def capacity(self) -> Ints:
        return self.entries.capacity

    @property
    def value(self) -> Floats:
        """Each entry's utility, plus the bonus if it is required: what she ranks schedules by."""
        return self.utility if self.rules is None else self.rules.value

    @cached_property
    def least_gain(self) -> Floats:
        """For each student, a gain in value that may be only rounding, however low her value is.

        It is 0 unless she has adjustments, which can cancel her utilities.
        """
        gain = np.zeros(self.n_students)
        if self.rules is not None:
            is_adjusted = (np.diff(self.rules.pair_start) > 0) | (self.rules.beside_pins != 0)
            np.maximum.at(gain, self.entries.student[is_adjusted], self.utility[is_adjusted])
        return INDIFFERENCE * gain

    @property
    def year(self) -> Ints:
        """Each student's seniority, from 0."""
        return self.reservations.year

    @property
    def turn_rank(self) -> Ints:
        """Who chooses first under RSD and the draft, before the lottery: the larger number."""
        return self.year if self.rsd_rank is None else self.rsd_rank

    @property
    def each_student(self) -> Subjects:
        """The students, as the checks in `given.py` count and name them."""
        return Subjects.named("student", self.student_names)

    @property
    def each_course(self) -> Subjects:
        """The courses, as the checks in `given.py` count and name them."""
        return Subjects.named("course", self.course_names)

    @property
    def each_entry(self) -> Subjects:
        """The entries, as the checks in `given.py` count and name them."""
        return Subjects("entry", self.n_entries, self.describe_entry)

    def describe_entry(self, entry: int) -> str:
        student, course = self.entries.student[entry], self.entries.course[entry]
        return f'student "{self.student_names[student]}" in course "{self.course_names[course]}"'

    @property
    def largest_schedule(self) -> int:
        """The paper's k: the largest of the students' limits."""
        return int(self.entries.max_courses.max(initial=1))

    @cached_property
    def most_seats(self) -> int:
        """The most seats in any schedule: k, unless an option takes several."""
        if self.rules is None:
            return self.largest_schedule
        rules = self.rules
        has_companion = rules.companion != NO_COMPANION
        draws_on_pool = np.bincount(self.entries.course, has_companion, self.n_courses) > 0
        pooled_sections = np.bincount(rules.family, draws_on_pool)[rules.family]
        # One seat for each part, and one more for each part that may draw on a shared pool.
        seats = rules.n_parts + np.minimum(pooled_sections, rules.n_parts)
        return self.largest_schedule * int(seats.max(initial=1))

    @cached_property
    def part(self) -> Ints:
        """For each entry, which part of its family it is for, such as the lecture or the lab.

        See `Rules`. Every way to take a course has exactly one entry of part 0.
        """
        if self.rules is None:
            return np.zeros(self.n_entries, np.int32)
        return self.rules.part[self.entries.course]

    @property
    def is_section(self) -> Bools:
        """The entries that are not for a shared pool."""
        return np.asarray(self.part != SHARED)

    @cached_property
    def tie_run(self) -> Ints:
        """For each entry, the first of its student's entries with the same utility."""
        is_tied = (np.diff(self.utility, prepend=0) == 0) & (self.utility > 0)
        is_tied &= np.diff(self.entries.student, prepend=-1) == 0
        return ints(np.maximum.accumulate(np.where(is_tied, 0, np.arange(self.n_entries))))

    @cached_property
    def has_ties(self) -> bool:
        """Whether some student values two entries the same."""
        is_possible = (self.utility[1:] == self.utility[:-1]).any()  # quick, and mostly enough
        return bool(is_possible and (self.tie_run != np.arange(self.n_entries)).any())

    def of_companion(self, per_entry: NDArray[Any], otherwise: Any) -> NDArray[Any]:
        """For each entry, the element of its companion; `otherwise` if it has none."""
        if self.rules is None:
            return np.full(self.n_entries, otherwise)
        companion = self.rules.companion
        return np.where(companion == NO_COMPANION, otherwise, per_entry[companion])

    def with_pool(self, price: Floats) -> Floats:
        """What each section costs together with its shared pool."""
        return floats(price + self.of_companion(price, 0.0))

    @property
    def pinned_sections(self) -> Ints:
        """`pinned`, without the seats in shared pools."""
        is_pool = self.rules is not None and self.rules.part[self.pinned[:, 1]] == SHARED
        return ints(self.pinned[~np.broadcast_to(is_pool, len(self.pinned))])

    @property
    def pinned_seats(self) -> Ints:
        """The number of pinned seats in each course."""
        return ints(np.bincount(self.pinned[:, 1], minlength=self.n_courses))

    @property
    def budget_spread(self) -> float:
        """β: budgets run from 1 to 1 + β."""
        if self.chosen_spread is None:
            return papers_budget_spread(self.largest_schedule)
        return self.chosen_spread

    def with_budget_spread(self, spread: float | None) -> "Market":
        """The same market under another β. None is the paper's."""
        return replace(self, chosen_spread=spread)

    def with_capacity_scale(self, scale: float) -> "Market":
        """The same students, with `scale` times the seats in each course and reservation."""
        if scale == 1:
            return self
        capacity = nearest_seat(floats(scale * (self.capacity + self.pinned_seats)))
        reserved = self.reservations.rounded(floats(scale * self.reservations.seats), capacity)
        not_pinned = np.maximum(capacity - self.pinned_seats, 0)
        return self.with_reserved_seats(reserved).with_capacity(not_pinned)

    def with_capacity(self, seats: ArrayLike) -> "Market":
        """A copy with these `seats`, a whole number for each course. Reservations are cut to fit.

        >>> from pmp_ray import build_market
        >>> market = build_market([0], [0], [1.0], capacity=[3, 4], max_courses=[1])
        >>> market.with_capacity(market.capacity + [0, 5]).capacity.tolist()
        [3, 9]
        """
        entries = self.entries._replace(capacity=counts(seats, self.each_course, "seats"))
        return replace(
            self, entries=entries, reservations=self.reservations.within(entries.capacity)
        )

    def with_utility(self, values: ArrayLike) -> "Market":
        """A copy with these `values`, one for each entry. A value of 0 takes it off her list.

        Each list is sorted again, so the copy numbers its entries differently.

        >>> from pmp_ray import build_market
        >>> market = build_market([0, 0], [0, 1], [2.0, 1.0], capacity=[1, 1], max_courses=[1])
        >>> market.with_utility([0, 5]).entries.course.tolist()
        [1]
        """
        from pmp_ray.market.restate import restated  # it builds on this module

        return restated(self, finite_numbers(values, self.each_entry, "values"))

    def best_schedule(self, student: int, available: ArrayLike, keeping: ArrayLike = ()) -> Ints:
        """The entries of this student's best schedule, under all of the market's rules.

        She chooses among the courses where `available` is true, and holds on to the entries in
        `keeping`, whether or not their courses are still available.

        >>> from pmp_ray import build_market
        >>> market = build_market([0] * 3, [0, 1, 2], [3, 2, 1], capacity=[1] * 3, max_courses=[2])
        >>> market.best_schedule(0, available=[True, False, True]).tolist()
        [0, 2]
        >>> market.best_schedule(0, available=[True, True, False], keeping=[2]).tolist()
        [0, 2]
        """
        from pmp_ray.market.one_student import her_best_schedule  # it builds on this module

        return her_best_schedule(self, student, available, keeping)

    def with_reserved_seats(self, seats: ArrayLike) -> "Market":
        """The same market with another number of seats in each reservation."""
        return replace(self, reservations=self.reservations.with_seats(seats))

    def with_priorities(self, priorities: Priorities) -> "Market":
        """The same lists and seats under other priorities."""
        entries = self.entries
        priority = priorities.of(entries.student, entries.course)
        _, by_course = index_by_course(
            entries.course, priority, priorities.n_levels, self.n_courses
        )
        entries = entries._replace(priority=priority, by_course=by_course)
        return replace(self, entries=entries, priorities=priorities)

    def with_preferences_of(self, other: "Market") -> "Market":
        """The same seats, with the lists and utilities that its students have in `other`."""
        entries = other.entries._replace(capacity=self.capacity)
        return replace(
            self,
            entries=entries,
            utility=other.utility,
            rules=other.rules,
            bids=other.bids,
            stated_rules=other.stated_rules,
        )

    def find(self, student: ArrayLike, course: ArrayLike) -> Ints:
        """The entry of each (student, course) pair, or -1 where the course is unacceptable."""
        wanted = np.asarray(student, np.int64) * self.n_courses + np.asarray(course, np.int64)
        if not self.n_entries or not len(wanted):
            return np.full(len(wanted), -1, np.int32)
        keys, order = self._sorted_keys
        place = np.searchsorted(keys, wanted).clip(max=self.n_entries - 1)
        return ints(np.where(keys[place] == wanted, order[place], -1))

    @cached_property
    def _sorted_keys(self) -> tuple[Longs, Ints]:
        """One number for each entry's (student, course), in ascending order, and their entries."""
        keys = self.entries.student.astype(np.int64) * self.n_courses + self.entries.course
        order = order_of_distinct(keys)
        return keys[order], ints(order)


def index_by_course(
    course: Ints, priority: Ints, n_levels: int, n_courses: int
) -> tuple[Ints, Ints]:
    """Index the entries by course, the highest priority first: `course_start` and `by_course`."""
    _, by_priority = group_by(n_levels - priority, n_levels)
    course_start, within = group_by(course.take(by_priority), n_courses)
    return course_start, by_priority.take(within)
