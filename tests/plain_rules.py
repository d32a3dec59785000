"""Small markets that mix every schedule rule, in plain Python."""

import itertools
import random
from dataclasses import dataclass, field, fields

import numpy as np
from hypothesis import strategies as st

from pmp_ray.arrays import floats, ints, starts
from pmp_ray.market.build_rules import with_rules
from pmp_ray.market.catalogue import Catalogue, Wishes
from pmp_ray.market.rules import SHARED
from tests.plain import Plain, markets


@dataclass
class Ruled(Plain):
    family: list = None
    credits: list = None
    max_credits: list = None
    meetings: list = None  # for each course, [(begin, end)]
    conflicts: set = field(default_factory=set)  # of two families
    required: set = field(default_factory=set)  # (student, course)
    adjustments: dict = field(default_factory=dict)  # {(student, course, course): value}

    def value(self, student, schedule):
        """A required course outweighs all else."""
        pairs = itertools.combinations(sorted(schedule), 2)
        extra = sum(self.adjustments.get((student, *pair), 0) for pair in pairs)
        required = sum((student, course) in self.required for course in schedule)
        return super().value(student, schedule) + extra + 100 * required

    def allows(self, student, schedule):
        for one, other in itertools.combinations(schedule, 2):
            families = frozenset({self.family[one], self.family[other]})
            minutes = [{m for span in self.meetings[c] for m in range(*span)} for c in (one, other)]
            if len(families) == 1 or families in self.conflicts or minutes[0] & minutes[1]:
                return False
        credits = sum(self.credits[course] for course in schedule)
        return super().allows(student, schedule) and credits <= self.max_credits[student]

    def catalogue(self):
        return Catalogue(
            ints(self.family),
            floats(self.credits),
            starts([len(own) for own in self.meetings]),
            ints([span for own in self.meetings for span in own]).reshape(-1, 2),
            ints([list(pair) for pair in self.conflicts]).reshape(-1, 2),
        )

    def market(self, **options):
        wishes = Wishes(
            floats(self.max_credits),
            ints(list(self.required)).reshape(-1, 2),
            ints(list(self.adjustments)).reshape(-1, 3),
            floats(list(self.adjustments.values())),
        )
        return with_rules(super().market(**options), self.catalogue(), wishes)


@st.composite
def ruled_markets(draw, **options):
    plain = draw(markets(**options))
    rng, courses = random.Random(plain.seed), plain.courses
    family = [rng.randrange(len(courses) + 1) for _ in courses]
    pairs = list(itertools.combinations(courses, 2))
    return Ruled(
        **{own.name: getattr(plain, own.name) for own in fields(Plain)},
        family=family,
        credits=[rng.choice([0, 1, 3, 4]) for _ in courses],
        max_credits=[rng.choice([3, 7, 9, np.inf]) for _ in plain.students],
        meetings=[
            [(at, at + rng.randint(1, 3)) for at in rng.sample(range(24), rng.randint(0, 2))]
            for _ in courses
        ],
        conflicts={
            frozenset({family[a], family[b]})
            for a, b in pairs
            if family[a] != family[b] and rng.random() < 0.1
        },
        required={(s, c) for s in plain.students for c in courses if rng.random() < 0.1},
        adjustments={
            (s, *pair): rng.uniform(-2, 2)
            for s in plain.students
            for pair in pairs
            if rng.random() < 0.2
        },
    )


@dataclass
class Whole(Ruled):
    """With labs, links and shared pools. A schedule is a set of seats, those in pools included."""

    part: list = None  # for each course; SHARED for a pool
    pool: list = None  # for each course, the pool that it draws on, or -1
    unlinked: set = field(default_factory=set)

    def sections(self, schedule):
        return [course for course in schedule if self.part[course] != SHARED]

    def with_pools(self, sections):
        return frozenset(sections) | {self.pool[own] for own in sections if self.pool[own] >= 0}

    def count_courses(self, seats):
        return len({self.family[own] for own in self.sections(seats)})

    def parts_of(self, family):
        return {self.part[course] for course in self.courses if self.family[course] == family}

    def value(self, student, schedule):
        sections = self.sections(schedule)
        required = [own for own in self.utility[student] if (student, own) in self.required]
        # A required course counts once, in equal shares over the parts that say so.
        excess = sum(
            100 - 100 / len({self.part[c] for c in required if self.family[c] == self.family[own]})
            for own in sections
            if own in required
        )
        return super().value(student, sections) - excess

    def allows(self, student, schedule):
        sections = self.sections(schedule)
        families = {self.family[own] for own in sections}
        for family in families:
            parts = sorted(self.part[own] for own in sections if self.family[own] == family)
            if parts != sorted(self.parts_of(family)):
                return False
        for one, other in itertools.combinations(sections, 2):
            minutes = [{m for span in self.meetings[c] for m in range(*span)} for c in (one, other)]
            if (
                minutes[0] & minutes[1]
                or frozenset({self.family[one], self.family[other]}) in self.conflicts
                or frozenset({one, other}) in self.unlinked
                or self.pool[one] == self.pool[other] >= 0
            ):
                return False
        return (
            set(schedule) == self.with_pools(sections)
            and len(families) <= self.limit[student]
            and sum(self.credits[own] for own in sections) <= self.max_credits[student]
        )

    def schedules(self, student, among=None):
        among = set(self.courses if among is None else among)
        usable = [own for own in self.utility[student] if self.with_pools([own]) <= among]
        options = [
            [(), *itertools.product(*parts)]
            for family in set(self.family)
            if SHARED not in self.parts_of(family)
            for parts in [
                [
                    [own for own in usable if (self.family[own], self.part[own]) == (family, part)]
                    for part in self.parts_of(family)
                ]
            ]
        ]
        for choice in itertools.product(*options):
            if self.allows(student, schedule := self.with_pools(sum(choice, ()))):
                yield schedule

    def catalogue(self):
        unlinked = ints([list(pair) for pair in self.unlinked]).reshape(-1, 2)
        return (
            super()
            .catalogue()
            ._replace(part=ints(self.part), pool=ints(self.pool), unlinked=unlinked)
        )

    def market(self):
        return super().market(pool=ints(self.pool))


@st.composite
def whole_markets(draw, ties=False, **options):
    """Every rule at once. The last one or two courses of a ruled market become shared pools."""
    plain = draw(ruled_markets(**{"courses": 10, **options}, ties=ties))
    rng, count = random.Random(plain.seed), len(plain.capacity)
    pools = list(range(count - rng.randint(0, min(2, count - 1)), count))
    sections = [course for course in plain.courses if course not in pools]
    family = [rng.randrange(len(sections) // 3 + 1) for _ in sections]
    drawn = [rng.randrange(rng.choice([1, 2, 3])) for _ in sections]
    part = [
        sorted({drawn[c] for c in sections if family[c] == family[own]}).index(drawn[own])
        for own in sections
    ]
    pairs = [own for own in itertools.combinations(sections, 2) if rng.random() < 0.2]
    return Whole(
        **{own.name: getattr(plain, own.name) for own in fields(Ruled)}
        | {
            "utility": [{c: u for c, u in own.items() if c not in pools} for own in plain.utility],
            "family": family + pools,
            "credits": [own * (c not in pools) / 2 for c, own in enumerate(plain.credits)],
            "adjustments": {
                key: own for key, own in plain.adjustments.items() if key[2] not in pools
            },
            "required": {(s, c) for s, c in plain.required if c not in pools},
        },
        part=part + [SHARED] * len(pools),
        pool=[rng.choice([-1, -1, *pools]) for _ in sections] + [-1] * len(pools),
        unlinked={frozenset(own) for own in pairs if family[own[0]] == family[own[1]]},
    )
