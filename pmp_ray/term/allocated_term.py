"""One term's allocation, as the tables that a registrar reads."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.audit import Audit
from pmp_ray.market.allocation import Allocation
from pmp_ray.measures.explanations import explain
from pmp_ray.measures.metrics import Metric
from pmp_ray.measures.violations import lowest_seated
from pmp_ray.mechanisms.registry import LABELS, Mechanism
from pmp_ray.sweeps.engine import Engine, MarketDraw
from pmp_ray.sweeps.sources import StatedSource
from pmp_ray.term.standing import Standings
from pmp_ray.term.wording import Wording


class AllocatedTerm:
    """An audited allocation. Its tables are those that `python -m pmp_ray.allocate` writes."""

    def __init__(
        self,
        engine: Engine,
        chosen: Mechanism,
        allocation: Allocation,
        draw: MarketDraw,
        checked: Audit,
        seconds: float,
        notes: list[str],
    ) -> None:
        assert isinstance(engine.source, StatedSource)
        self._engine, self._term, self._seconds = engine, engine.source.term, seconds
        self._chosen, self._allocation, self._lottery = chosen, allocation, draw.lottery
        self._standings = Standings(self._term, allocation.market, draw.cell.priority)
        self._reading = engine.source.reading
        self._market, self._equilibrium = allocation.market, allocation.equilibrium
        self.mechanism, self.caveats = chosen.name, notes
        self.checks = list(checked.checks)  # the claims that the audit confirmed

    def __repr__(self) -> str:
        return f"<{LABELS[self.mechanism]} allocation of {len(self.allocation):,} seats>"

    def _offerings(self, offering: Any) -> dict[str, Any]:
        columns = self._engine.source.course_columns
        return {name: np.array(own, object)[offering] for name, own in columns.items()}

    def _seats(self, entry: Any, **columns: Any) -> pd.DataFrame:
        student, offering = self._market.entries.student[entry], self._market.entries.course[entry]
        names = np.array(self._term.students, object)[student]
        frame = pd.DataFrame({"student": names, **self._offerings(offering), **columns})
        return frame.iloc[np.lexsort((offering, student))].reset_index(drop=True)

    @cached_property
    def allocation(self) -> pd.DataFrame:
        """student, course, section, price"""
        held = np.flatnonzero(self._allocation.share)
        return self._seats(
            held,
            price=self._equilibrium.prices(self._market)[held] if self._equilibrium else np.nan,
        )

    @cached_property
    def prices(self) -> pd.DataFrame:
        """course, section, capacity, enrolled, cutoff_priority, cutoff_price"""
        frame = pd.DataFrame(self._offerings(slice(None)))
        frame["capacity"], frame["enrolled"] = (
            self._market.capacity,
            self._allocation.enrolled.astype(int),
        )
        frame["cutoff_priority"] = frame["cutoff_price"] = np.nan
        if self._equilibrium is not None:
            level, frame["cutoff_price"] = self._equilibrium.rule.cutoff(
                self._equilibrium.parameter
            )
            numbers = self._term.priority_numbers(self._market)
            frame["cutoff_priority"] = (
                numbers if (numbers % 1).any() else numbers.astype(np.int64)
            )[level - 1]
        return frame

    def _cutoffs_in_words(self) -> list[str]:
        """For each course, the lowest priority with a seat."""
        lowest = lowest_seated(self._allocation).tolist()
        return [
            self._standings.of(level, course) if taken else "–"
            for course, (level, taken) in enumerate(
                zip(lowest, self.prices["enrolled"], strict=True)
            )
        ]

    @cached_property
    def budgets(self) -> pd.DataFrame:
        """student, lottery (larger is luckier), budget"""
        budget = self._equilibrium.budget if self._equilibrium else np.nan
        return pd.DataFrame(
            {"student": self._term.students, "lottery": self._lottery.number, "budget": budget}
        )

    @cached_property
    def explanations(self) -> pd.DataFrame:
        """student, course, section, preferred, reason, detail: each acceptable course she lacks"""
        found = explain(self._allocation)
        detail = Wording(self._allocation, self._standings, self._chosen).sentences(found)
        return self._seats(
            found.entry, preferred=found.preferred, reason=found.reason, detail=detail
        )

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The seed, the measures for all students, the same `by_year`, and the `input` as read."""
        summary: dict[str, Any] = {
            "mechanism": self.mechanism,
            "seed": self._lottery.seed.number,
            "clearing_error": None,
            "budget_spread": self._market.budget_spread if self._equilibrium else None,
        }
        by_year: dict[str, dict[str, float]] = {str(year): {} for year in self._term.years}
        timing = Metric("solve_seconds", None, self._seconds)
        for name, year, value in *self._engine.measure(self._chosen, self._allocation), timing:
            (summary if year is None else by_year[str(year)])[name] = (
                bool(value) if name in ("exact", "converged") else value
            )
        summary |= {**self._left_out(), "by_year": by_year, "caveats": self.caveats}
        return summary | ({"input": self._reading.to_json()} if self._reading else {})

    def _left_out(self) -> dict[str, int]:
        """The students whom a registrar will hear from first."""
        entries, held = self._market.entries, self._allocation.share > 0
        course = self._term.catalogue.family
        has = set(zip(entries.student[held], course[entries.course[held]], strict=True))
        student, offering = self._term.wishes.required.T
        lacking = set(zip(student, course[offering], strict=True)) - has
        return {
            "students_with_no_seat": int((self._allocation.total(1.0) == 0).sum()),
            "students_with_no_preference": int((np.diff(entries.start) == 0).sum()),
            "students_lacking_a_required_course": len({own for own, _ in lacking}),
        }
