"""A *source* draws a market for a cell and a seed: a utility model, or stated preferences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools, Floats
from pmp_ray.engine.cell import Cell
from pmp_ray.market.market import Market, build_market
from pmp_ray.market.reservations import Reservations
from pmp_ray.randomness import NamedSeed, Seed
from pmp_ray.settings import keys
from pmp_ray.storage.upgrades import UTILITY_MODEL
from pmp_ray.tables.build.read_term import ReadTerm
from pmp_ray.tables.build.reading import Reading
from pmp_ray.tables.build.stored import stored_files
from pmp_ray.university import snapshot
from pmp_ray.university.idle import without_trace_of_idle
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.pins import net_of_pins
from pmp_ray.university.term import Term
from pmp_ray.university.university import University, limits_or


class Labels(Protocol):
    """What a result's rows need to know of a `University` or a `Term`."""

    @property
    def students(self) -> Sequence[str]: ...
    @property
    def years(self) -> Sequence[int]: ...
    @property
    def reservations(self) -> Reservations: ...


@dataclass(frozen=True, eq=False)
class ModelSource:
    """Each seed draws new choice sets and utilities, as in the paper."""

    KIND: ClassVar[str] = UTILITY_MODEL
    has_rules: ClassVar[bool] = False

    university: University
    model: UtilityModel
    max_courses: int = keys.MAX_COURSES.default
    choice_rule: str = keys.CHOICE_RULE.default
    reading: Reading | None = None  # if it was read from tables just now

    # Built on the worker, so that only the university itself is sent.
    @cached_property
    def _sampler(self) -> MarketSampler:
        return MarketSampler(self.university, self.model, self.max_courses, self.choice_rule)

    def seeded(self, seed: Seed) -> Seed:
        return seed

    def draw(self, cell: Cell, seed: Seed) -> Market:
        assert cell.choice_set_size is not None
        assert cell.sigma is not None
        return self._sampler.draw(seed, cell.priority, cell.choice_set_size, cell.sigma)

    def restated(self, market: Market, utility: Floats, cell: Cell, seed: Seed) -> Market:
        """One of its markets, built again with another utility for each entry."""
        entries = market.entries
        return build_market(
            entries.student,
            entries.course,
            utility,
            capacity=entries.capacity,
            max_courses=entries.max_courses,
            priorities=market.priorities,
            reservations=market.reservations,
            student_names=market.student_names,
            course_names=market.course_names,
            seed=seed,
        )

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
    """The preferences are fixed, so a seed is a lottery, and a way to break ties in utility."""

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
        """What the market is made from."""
        term = net_of_pins(self.as_read, self.max_courses)
        return term if self.lottery == "roster" else without_trace_of_idle(term)

    def seeded(self, seed: Seed) -> Seed:
        if self.lottery == "roster":
            return seed
        return NamedSeed(seed.number, seed.family, self.term.students, self.term.offering_names)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"tables": {}}  # workers need only the term

    def draw(self, cell: Cell, seed: Seed) -> Market:
        return self.term.market(cell.priority, self.max_courses, seed)

    def restated(self, market: Market, utility: Floats, cell: Cell, seed: Seed) -> Market:
        """One of its markets, built again with another utility for each entry."""
        entry = market.find(self.term.student, self.term.offering)
        term = replace(self.term, utility=np.append(utility, 0.0)[entry])
        return term.market(cell.priority, self.max_courses, seed)

    @property
    def labels(self) -> Labels:
        return self.term

    @property
    def course_columns(self) -> Mapping[str, Sequence[str | None]]:
        courses, sections = zip(*self.term.offerings, strict=True)
        return {"course": courses} | ({"section": sections} if self.term.has_sections else {})

    @property
    def has_own_priorities(self) -> bool:
        return self.term.own_priorities is not None

    @cached_property
    def has_rules(self) -> bool:
        """Whether a schedule rule can bind. That is the same in every cell and for every seed."""
        return self.draw(Cell(), Seed(0)).rules is not None

    @property
    def largest_schedule(self) -> int:
        return int(limits_or(self.term.max_courses, self.max_courses).max(initial=1))

    def describe(self) -> dict[str, Any]:
        term = self.as_read
        sections = {"sections": term.n_sections} if term.has_sections else {}
        return {
            "name": self.name,
            "synthetic": self.synthetic,
            "students": len(term.students),
            "courses": len({course for course, _ in term.offerings[: term.n_sections]}),
            **sections,
        }

    def identity(self) -> dict[str, Any]:
        return {"input": self.as_read.fingerprint()}

    def files(self) -> Mapping[str, bytes | str]:
        return stored_files(self.tables)


Source = ModelSource | StatedSource
