"""One term's allocation, as the tables that a registrar reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools, Ints, ints
from pmp_ray.audit import Audit
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.sources import StatedSource
from pmp_ray.market.allocation import Allocation, market_seats
from pmp_ray.market.catalogue import pair_keys
from pmp_ray.measures.explanations import KEPT_OUT, explain
from pmp_ray.measures.metrics import Metric
from pmp_ray.measures.waitlists import waiting_entries
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.progress import Progress
from pmp_ray.term.changes import changes
from pmp_ray.term.cutoffs import Cutoffs
from pmp_ray.term.not_eligible import barred_courses
from pmp_ray.term.notices import notices
from pmp_ray.term.shortfalls import Shortfalls
from pmp_ray.term.standing import Standings, priority_numbers
from pmp_ray.term.turned_away import queues_of
from pmp_ray.term.wording import Wording, ruled_out_by_pins
from pmp_ray.university.university import limits_or

SECOND_STEP, NOTICES = "second_step.csv", "notices.csv"
SYSTEM_KEYS = ("section_id", "term")  # by which a student system knows a section


@dataclass(frozen=True, eq=False)
class Seating:
    """All that one run decided."""

    chosen: Mechanism
    draw: MarketDraw
    allocation: Allocation
    filled: Ints  # seats × (student, offering), given after the market
    earlier: pd.DataFrame | None  # the seats of the round before
    checked: Audit
    seconds: float


class TermTables:
    """An audited allocation's tables. Each is made when it is first asked for."""

    def __init__(
        self,
        engine: Engine,
        seating: Seating,
        metrics: list[Metric],
        notes: list[str],
        progress: Progress,
    ) -> None:
        assert isinstance(engine.source, StatedSource)
        self._engine, self.source, self.seating = engine, engine.source, seating
        self._term, self._allocation = engine.source.as_read, seating.allocation
        self._market, self._equilibrium = self._allocation.market, self._allocation.equilibrium
        self._standings = Standings(self.source.term, self._market, seating.draw.cell.priority)
        self._metrics, self.custom_measures = metrics, list(engine.settings.custom_measure)
        self._progress = progress
        assert self.source.reading is not None
        self.reading = self.source.reading
        self.mechanism, self.caveats = seating.chosen.name, notes
        self.checks = list(seating.checked.checks)  # the claims that the audit confirmed

    def files(self) -> dict[str, pd.DataFrame]:
        """Each table that this allocation has, by the name of its file."""
        frames = {
            "allocation.csv": self.allocation,
            "prices.csv": self.prices,
            "budgets.csv": self.budgets,
            "explanations.csv": self.explanations,
            "waitlists.csv": self.waitlists,
            NOTICES: self.notices,
            "changes.csv": self.changes,
            SECOND_STEP: self.second_step(),
        }
        return {name: frame for name, frame in frames.items() if frame is not None}

    def _offerings(self, offering: Any) -> dict[str, Any]:
        columns = self.source.course_columns
        return {name: np.array(cells, object)[offering] for name, cells in columns.items()}

    def _rows(self, student: Ints, offering: Ints, **columns: Any) -> pd.DataFrame:
        names = np.array(self._term.students, object)[student]
        frame = pd.DataFrame({"student": names, **self._offerings(offering), **columns})
        return frame.iloc[np.lexsort((offering, student))].reset_index(drop=True)

    @cached_property
    def _seats(self) -> Ints:
        """Seats × (student, offering): the market's, then the pinned, then the filled."""
        return np.concatenate(
            [market_seats(self._allocation), self._term.pinned, self.seating.filled]
        )

    @cached_property
    def allocation(self) -> pd.DataFrame:
        """student, course, section, price; and any of how, section_id and term"""
        market, held, (student, offering) = self._market, self._allocation.share > 0, self._seats.T
        counts = int(held.sum()), len(self._term.pinned), len(self.seating.filled)
        how = np.repeat(np.array(["market", "assigned", "fill"], object), counts)
        price = np.full(len(how), 0.0 if self._equilibrium else np.nan)
        if self._equilibrium:
            price[: counts[0]] = market.with_pool(self._allocation.prices)[held]
            how[np.flatnonzero(self._allocation.is_offered[held])] = "offered"
        if self.seating.earlier is not None:
            how[(how != "assigned") & self.source.sent_no_form[student]] = "fill"
        shown = offering < self._term.n_sections
        marks = {"how": how[shown]} if (how != "market").any() else {}
        labels = self.reading.section_labels
        for name in (name for name in SYSTEM_KEYS if name in labels):
            marks[name] = np.array(labels[name], object)[offering[shown]]
        return self._rows(student[shown], offering[shown], price=price[shown], **marks)

    @cached_property
    def prices(self) -> pd.DataFrame:
        """course, section, capacity, enrolled, cutoff_priority, cutoff_price, cutoff_in_words"""
        frame, market = pd.DataFrame(self._offerings(slice(None))), self._market
        frame["capacity"] = market.capacity + market.pinned_seats
        frame["enrolled"] = self._enrolled
        frame["cutoff_priority"] = frame["cutoff_price"] = np.nan
        if self._equilibrium is not None:
            level, frame["cutoff_price"] = self._equilibrium.rule.cutoff(
                self._equilibrium.parameter
            )
            numbers = priority_numbers(self.source.term, market, self.seating.draw.cell.priority)
            are_whole = not (numbers % 1).any()
            shown = numbers.astype(np.int64) if are_whole else numbers
            frame["cutoff_priority"] = shown[level - 1]
        frame["cutoff_in_words"] = [self.cutoffs.in_words(offering) for offering in frame.index]
        return frame

    @cached_property
    def _enrolled(self) -> Ints:
        return ints(np.bincount(self._seats[:, 1], minlength=self._market.n_courses))

    @cached_property
    def cutoffs(self) -> Cutoffs:
        stated = self.reading.section_labels.get("status", [])
        return Cutoffs(self._term, self._allocation, self._standings, self._enrolled, stated)

    @cached_property
    def notices(self) -> pd.DataFrame:
        """student, any email, schedule, reasons, waiting_lists, note"""
        told = self.allocation, self.explanations, self.waitlists
        return notices(self._term, self.reading, *told, self.shortfalls.lists_nothing)

    @cached_property
    def shortfalls(self) -> Shortfalls:
        return Shortfalls(self._term, self._seats, self.source.sent_no_form)

    @cached_property
    def budgets(self) -> pd.DataFrame:
        """student, lottery (larger is luckier), budget"""
        budget = self._equilibrium.budget if self._equilibrium else np.nan
        number = self.seating.draw.lottery.number
        return pd.DataFrame({"student": self._term.students, "lottery": number, "budget": budget})

    @cached_property
    def explanations(self) -> pd.DataFrame:
        """student, course, section, preferred, reason, detail: each acceptable course she lacks"""
        chosen, entries = self.seating.chosen, self._market.entries
        queues = queues_of(self._allocation, self.seating.draw.lottery, chosen)
        found = explain(self._allocation, queues, self._progress)
        rsd_order = self._engine.settings.rsd_order
        wording = Wording(self._term, self._allocation, self._standings, queues, chosen, rsd_order)
        detail = wording.sentences(found)
        # Those that never reached the market.
        rows = [
            (student, section, False, reason, sentence)
            for student, section, reason, sentence in ruled_out_by_pins(
                self._term, self.source.term
            )
        ]
        if why_not := self.reading.why_not:
            rows += barred_courses(self._term, self._allocation, why_not)
        student, offering, preferred, reason, sentence = np.array(rows, object).reshape(-1, 5).T
        student = ints(np.append(entries.student[found.entry], student))
        offering = ints(np.append(entries.course[found.entry], offering))
        columns = {
            "preferred": np.append(found.preferred, preferred.astype(np.bool_)),
            "reason": np.append(found.reason, reason),
            "detail": np.append(np.array(detail, object), sentence),
        }
        is_told = ~self._has_another_format(student, offering) | np.isin(
            columns["reason"], KEPT_OUT
        )
        told = {name: column[is_told] for name, column in columns.items()}
        return self._rows(student[is_told], offering[is_told], **told)

    def _has_another_format(self, student: Ints, offering: Ints) -> Bools:
        """Whether each student has the section's course, but in another format."""
        holder, seat = self._seats.T

        def has(group: Ints) -> Bools:
            return np.isin(pair_keys(student, group[offering]), pair_keys(holder, group[seat]))

        return has(self._term.course_of) & ~has(self._term.catalogue.family)

    @cached_property
    def waitlists(self) -> pd.DataFrame:
        """course, section, position (from 1), student"""
        waiting = waiting_entries(self._allocation, self.seating.draw.lottery)
        student = self._market.entries.student[waiting]
        offering = self._market.entries.course[waiting]
        position = 1 + np.arange(len(waiting)) - np.searchsorted(offering, offering)
        names = np.array(self._term.students, object)[student]
        return pd.DataFrame({**self._offerings(offering), "position": position, "student": names})

    def second_step(self) -> pd.DataFrame | None:
        """student, course, section, change"""
        if self._allocation.first_step is None:
            return None
        entries, changed = self._market.entries, self._allocation.second_step
        change = np.where(self._allocation.share[changed] > 0, "gained", "lost")
        return self._rows(entries.student[changed], entries.course[changed], change=change)

    @cached_property
    def changes(self) -> pd.DataFrame | None:
        """After an earlier round: student, course, section, change, reason, detail"""
        if (earlier := self.seating.earlier) is None:
            return None
        limits = limits_or(self._term.max_courses, self.source.max_courses)
        return changes(self._term, earlier, self.allocation, self._market, limits)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The seed, the measures for all students, the same `by_year`, and the `input` as read."""
        summary: dict[str, Any] = {
            "mechanism": self.mechanism,
            "seed": self.seating.draw.lottery.seed.number,
            "clearing_error": None,
            "budget_spread": self._market.budget_spread if self._equilibrium else None,
        }
        by_year: dict[str, dict[str, float]] = {str(year): {} for year in self._term.years}
        seconds = Metric("solve_seconds", None, self.seating.seconds)
        for name, year, value in (*self._metrics, seconds):
            values = summary if year is None else by_year[str(year)]
            is_flag = name in ("exact", "converged", "uncontested")
            values[name] = bool(value) if is_flag else value
        summary |= {**self._left_out(), "by_year": by_year, "caveats": self.caveats}
        return summary | {"input": self.reading.to_json()}

    def _left_out(self) -> dict[str, Any]:
        """The students and sections that a registrar will hear about first."""
        term, shortfalls = self._term, self.shortfalls
        load = shortfalls.load
        found: dict[str, Any] = {
            "students_with_no_seat": int((load == 0).sum()),
            "students_with_no_preference": int(shortfalls.lists_nothing.sum()),
            "students_lacking_a_required_course": len(shortfalls.required_courses),
        }
        if len(term.min_courses):
            found["below_min_courses"] = [
                term.students[student] for student in np.flatnonzero(load < term.min_courses)
            ]
        if len(term.min_capacity):
            found["cancelled"] = [
                {
                    "course": term.offerings[closed][0],
                    "section": term.offerings[closed][1],
                    "enrolled": count,
                }
                for closed, count in self._allocation.cancelled
            ]
            enrolled = self.prices["enrolled"].to_numpy()
            is_short = (enrolled > 0) & (enrolled < term.min_capacity)
            found["running_below_min_capacity"] = [
                term.offering_names[short] for short in np.flatnonzero(is_short)
            ]
        return found
