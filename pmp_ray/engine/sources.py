"""A *source* draws a market for a cell and a seed: a utility model, or stated preferences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools, Ints, ints
from pmp_ray.engine.cell import Cell
from pmp_ray.market.market import Market
from pmp_ray.market.priorities import Priorities
from pmp_ray.market.reservations import Reservations
from pmp_ray.randomness import NamedSeed, Seed
from pmp_ray.settings import keys
from pmp_ray.storage.upgrades import UTILITY_MODEL
from pmp_ray.tables.build.attributes import Attributes, UniversityAttributes
from pmp_ray.tables.build.read_term import ReadTerm
from pmp_ray.tables.build.reading import Reading
from pmp_ray.tables.build.set_aside import SET_ASIDE
from pmp_ray.tables.build.stored import stored_files
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.university import snapshot
from pmp_ray.university.censoring import Sort, uncensored_seats
from pmp_ray.university.idle import without_trace_of_idle
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.pins import net_of_pins
from pmp_ray.university.term import Term
from pmp_ray.university.university import NO_LIMIT_GIVEN, University, limits_or


class Labels(Protocol):
    """What a result's rows need to know of a `University` or a `Term`."""

    @property
    def students(self) -> Sequence[str]: ...
    @property
    def years(self) -> Sequence[int]: ...
    @property
    def reservations(self) -> Reservations: ...
    def structured(self, structure: str) -> Priorities: ...


@dataclass(frozen=True, eq=False)
class ModelSource:
    """A university and a utility model. Each seed draws new choice sets and utilities."""

    KIND: ClassVar[str] = UTILITY_MODEL
    has_rules: ClassVar[bool] = False

    university: University
    model: UtilityModel
    max_courses: int = keys.MAX_COURSES.default
    choice_rule: str = keys.CHOICE_RULE.default
    reading: Reading | None = None  # if it was read from tables just now
    registration_sort: Sort = "stable"

    # Built on the worker, so that only the university itself is sent.
    @cached_property
    def _sampler(self) -> MarketSampler:
        university = self.university
        if self.registration_sort != "stable" and university.choice_weights is None:
            weights = uncensored_seats(university, self.registration_sort)
            university = replace(university, choice_weights=weights)
        return MarketSampler(university, self.model, self.max_courses, self.choice_rule)

    def seeded(self, seed: Seed) -> Seed:
        return seed

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"reading": None}  # workers need only the university

    def draw(self, cell: Cell, seed: Seed, priorities: Priorities) -> Market:
        assert cell.choice_set_size is not None
        assert cell.sigma is not None
        return self._sampler.draw(seed, priorities, cell.choice_set_size, cell.sigma)

    def priorities(self, structure: str) -> Priorities:
        """The priorities in the university's own table if it has one, and else this structure."""
        return self.university.priorities or self.university.structured(structure)

    @property
    def attributes(self) -> Attributes:
        return self.reading.attributes if self.reading else UniversityAttributes(self.university)

    @property
    def takers(self) -> Ints:
        """The students who may want a course."""
        return ints(np.arange(len(self.university.students)))

    @property
    def requests(self) -> tuple[Ints, Ints]:
        """The students and courses of some pairs that compete for seats."""
        return self.university.enrollments

    @property
    def n_sections(self) -> int:
        return len(self.university.courses)

    @property
    def lacks_a_limit(self) -> bool:
        """Whether `max_courses` applies to anyone."""
        return bool((self.university.max_courses == NO_LIMIT_GIVEN).any())

    @property
    def labels(self) -> Labels:
        return self.university

    @property
    def course_columns(self) -> Mapping[str, Sequence[str | None]]:
        return {"course": self.university.courses}

    @property
    def has_own_priorities(self) -> bool:
        return self.university.priorities is not None

    @property
    def largest_schedule(self) -> int:
        return int(self.university.limits(self.max_courses).max(initial=1))

    def describe(self) -> dict[str, Any]:
        return self.university.describe()

    def identity(self) -> dict[str, Any]:
        """What must be the same for two runs to share a folder."""
        university = f"{self.university.name} ({self.university.fingerprint()})"
        return {"university": university, "model": self.model.fingerprint()}

    def files(self) -> Mapping[str, bytes | str]:
        """The folder's own copy, from which its markets can be drawn again."""
        return {snapshot.FILE: snapshot.to_bytes(self.university, self.model)}


@dataclass(frozen=True, eq=False)
class StatedSource:
    """A term's stated preferences. A seed draws only a lottery, and a way to break ties."""

    KIND: ClassVar[str] = "stated preferences"

    as_read: Term
    max_courses: int = keys.MAX_COURSES.default
    name: str = "tables"
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # as they were understood
    synthetic: bool = False
    reading: Reading | None = None
    lottery: str = keys.LOTTERY.default
    # How many of the term's preferences were stated. In a later round, seats from `fill` follow.
    n_stated: int | None = None

    @classmethod
    def of(cls, read: ReadTerm, max_courses: int, name: str) -> "StatedSource":
        """The source of a term that was just read."""
        return cls(read.term, max_courses, name, read.tables, reading=read.reading)

    @cached_property
    def sent_no_form(self) -> Bools:
        return self.as_read.lists_nothing(self.n_stated)

    @cached_property
    def term(self) -> Term:
        """The term that markets are made from: the one that was read, net of its pins."""
        term = net_of_pins(self.as_read, self.max_courses)
        return term if self.lottery == "roster" else without_trace_of_idle(term)

    def seeded(self, seed: Seed) -> Seed:
        """The seed to draw with. Unless `lottery=roster`, its draws go by name and not by row."""
        if self.lottery == "roster":
            return seed
        return NamedSeed(seed.number, seed.family, self.term.students, self.term.offering_names)

    def __getstate__(self) -> dict[str, Any]:
        # Workers need only the term.
        state = {name: value for name, value in vars(self).items() if name != "_any_market"}
        return state | {"tables": {}, "reading": None}

    def draw(self, cell: Cell, seed: Seed, priorities: Priorities) -> Market:
        return self.term.market(priorities, self.max_courses, seed)

    def priorities(self, structure: str) -> Priorities:
        return self.term.priorities(structure)

    @property
    def attributes(self) -> Attributes:
        assert self.reading is not None
        return self.reading.attributes

    @property
    def takers(self) -> Ints:
        return ints(np.unique(self.requests[0]))

    @property
    def requests(self) -> tuple[Ints, Ints]:
        is_wanted = self.term.utility > 0
        return self.term.student[is_wanted], self.term.offering[is_wanted]

    @property
    def n_sections(self) -> int:
        return self.term.n_sections

    @property
    def lacks_a_limit(self) -> bool:
        return bool((self.as_read.max_courses == NO_LIMIT_GIVEN).any())

    @property
    def labels(self) -> Labels:
        return self.term

    @property
    def course_columns(self) -> Mapping[str, Sequence[str | None]]:
        courses, sections = zip(*self.term.offerings, strict=True)
        if self.term.has_sections:
            return {"course": courses, "section": sections}
        return {"course": courses}

    @property
    def has_own_priorities(self) -> bool:
        return self.term.own_priorities is not None

    @property
    def has_rules(self) -> bool:
        """Whether a schedule rule can bind. That is the same in every cell and for every seed."""
        return self._any_market.rules is not None

    @property
    def has_ties(self) -> bool:
        return self._any_market.has_ties

    @cached_property
    def _any_market(self) -> Market:
        return self.term.market("none", self.max_courses, Seed(0))

    @property
    def largest_schedule(self) -> int:
        return int(limits_or(self.term.max_courses, self.max_courses).max(initial=1))

    def describe(self) -> dict[str, Any]:
        term = self.as_read
        description = {
            "name": self.name,
            "synthetic": self.synthetic,
            "students": len(term.students),
            "courses": len({course for course, _ in term.offerings[: term.n_sections]}),
        }
        if term.has_sections:
            description["sections"] = term.n_sections
        return description

    def identity(self) -> dict[str, Any]:
        return {"input": self.as_read.fingerprint()}

    def files(self) -> Mapping[str, bytes | str]:
        return stored_files(self.tables) | self.set_aside_file()

    def set_aside_file(self) -> dict[str, str]:
        """The list of unreadable responses, under its name, if there were any."""
        if self.reading is None or not len(self.reading.set_aside):
            return {}
        return {SET_ASIDE: to_csv(self.reading.set_aside)}


Source = ModelSource | StatedSource
