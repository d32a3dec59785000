"""Small markets that mix every schedule rule, in plain Python."""

import itertools
import random
from dataclasses import dataclass, field, fields

import numpy as np
from hypothesis import strategies as st

from pmp_ray.arrays import floats, ints, starts
from pmp_ray.market.build_rules import Catalogue, Wishes, with_rules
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

    def market(self):
        catalogue = Catalogue(
            ints(self.family),
            floats(self.credits),
            starts([len(own) for own in self.meetings]),
            ints([span for own in self.meetings for span in own]).reshape(-1, 2),
            ints([list(pair) for pair in self.conflicts]).reshape(-1, 2),
        )
        wishes = Wishes(
            floats(self.max_credits),
            ints(list(self.required)).reshape(-1, 2),
            ints(list(self.adjustments)).reshape(-1, 3),
            floats(list(self.adjustments.values())),
        )
        return with_rules(super().market(), catalogue, wishes)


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
