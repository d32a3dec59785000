"""Matching stored rows with a market's students and courses, and noting where they disagree."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Bools, Floats, Ints, floats, ints, order_of_distinct
from pmp_ray.audit import Audit, Finding
from pmp_ray.audit.findings import about_entry
from pmp_ray.market.allocation import Allocation, Equilibrium
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.prices import PriceRule
from pmp_ray.market.rules import NO_COMPANION
from pmp_ray.measures.metrics import Metric
from pmp_ray.mechanisms.minimums import as_it_ended

CHECKSUMS = "No file has changed since it was written"
RECORD = "The files agree with the market and with each other"
# These describe the search, not its result, so only running it again could check them.
_OF_THE_SEARCH = ("solver_rounds", "converged")
# Beyond these, a number is not merely wrong: the audit's own search could not work with it.
_WILD_PRICE, _WILD_BUDGETS = 1e12, (1e-3, 1e6)


class StoredAllocation:
    """Reads stored rows against a market, and collects in `findings` what is wrong with them."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.findings: list[Finding] = []

    def seated(self, students: Sequence[str], courses: Sequence[str], shares: Floats) -> Allocation:
        """The allocation of these seats. From here on, `market` lacks the cancelled sections."""
        is_open = ~self._pinned_rows(students, courses)
        students = list(compress(students, is_open))
        courses = list(compress(courses, is_open))
        shares = shares[is_open]
        known, entry = self._entries(students, courses)
        repeated = pd.Index(entry).duplicated()
        usable = (entry >= 0) & ~repeated & (shares > 0) & (shares <= 1)
        for row in np.flatnonzero(~usable).tolist():
            problem = f"her share is {shares[row]:g}"
            if not known[row]:
                problem = "the market has no such student or course"
            elif entry[row] < 0:
                problem = "she holds a course that is unacceptable to her"
            elif repeated[row]:
                problem = "she holds it twice"
            self.findings.append(Finding(students[row], courses[row], problem))
        share = np.zeros(self.market.n_entries)
        share[entry[usable]] = shares[usable]
        self._add_pools(share)
        allocation = as_it_ended(Allocation(self.market, share))
        self.market = allocation.market
        return allocation

    def _add_pools(self, share: Floats) -> None:
        """Give each seat in a section a seat in any pool that it shares. Changes `share`."""
        rules = self.market.rules
        if rules is not None:
            in_pool = (share > 0) & (rules.companion != NO_COMPANION)
            share[rules.companion[in_pool]] = share[in_pool]

    def with_first_step(
        self, allocation: Allocation, students: Sequence[str], courses: Sequence[str]
    ) -> Allocation:
        """The allocation with its first step, which is found by undoing the second.

        `students` and `courses` name the seats that were gained or given up in the second step.
        """
        _, entry = self._entries(students, courses)
        if (entry < 0).any():
            self.findings.append(Finding(None, None, "The second step names an unknown seat"))
        share = floats(allocation.share * self.market.is_section)
        changed = entry[entry >= 0]
        share[changed] = 1 - share[changed]
        self._add_pools(share)
        return replace(allocation, first_step=replace(allocation, share=share))

    def _pinned_rows(self, students: Sequence[str], courses: Sequence[str]) -> Bools:
        """Which rows are pinned seats. A pinned seat that has no row is a finding."""
        market = self.market
        is_pinned = np.zeros(len(students), np.bool_)
        if len(market.pinned):
            rows = {seat: row for row, seat in enumerate(zip(students, courses, strict=True))}
            for student, course in market.pinned_sections:
                seat = market.student_names[student], market.course_names[course]
                if seat in rows:
                    is_pinned[rows[seat]] = True
                else:
                    self.findings.append(Finding(*seat, "it was assigned to her, and she lacks it"))
        return is_pinned

    def _entries(self, students: Sequence[str], courses: Sequence[str]) -> tuple[Bools, Ints]:
        """For each row: whether its student and course are known, and its entry or else -1."""
        student = _numbers(students, self.market.student_names)
        course = _numbers(courses, self.market.course_names)
        known = (student >= 0) & (course >= 0)
        return known, ints(np.where(known, self.market.find(student, course), -1))

    def equilibrium(
        self,
        rule: PriceRule,
        parameter: Floats,
        budget: Floats,
        lottery: Lottery,
        claims: Mapping[str, Any],
    ) -> Equilibrium | None:
        """The equilibrium that was recorded, or None if a price or budget is out of all range.

        `claims` are its recorded metrics, which the audit then checks.
        """
        error = float(claims.get("clearing_error", np.nan))
        uncontested = claims.get("uncontested") == 1
        wild_price = ~((parameter >= 0) & (parameter < _WILD_PRICE))
        wild_budget = ~((budget > _WILD_BUDGETS[0]) & (budget < _WILD_BUDGETS[1]))
        self._add("course", np.flatnonzero(wild_price), "its price is out of all range")
        self._add("student", np.flatnonzero(wild_budget), "her budget is out of all range")
        if wild_price.any() or wild_budget.any():
            return None
        drawn_budget = rule.budgets(lottery.among_takers(self.market))
        shift = float(np.abs(budget - drawn_budget).max())
        return Equilibrium(rule, parameter, budget, error, shift, error == 0, (), bool(uncontested))

    def compare_seats(
        self,
        students: Sequence[str],
        courses: Sequence[str],
        what: str,
        stored: Floats,
        of_entry: Floats,
    ) -> None:
        """Note each seat whose `stored` number is not the one that `of_entry` has for it."""
        _, entry = self._entries(students, courses)
        for row in np.flatnonzero(entry >= 0).tolist():
            actual = of_entry[entry[row]]
            if not abs(stored[row] - actual) <= 1e-9:
                problem = f"{what} is recorded as {stored[row]:.10g}, but is {actual:.10g}"
                self.findings.append(Finding(students[row], courses[row], problem))

    def compare_metrics(
        self, recorded: Mapping[tuple[str, int | None], Any], actual: Iterable[Metric]
    ) -> None:
        """Note each metric that is not recorded, or is recorded with another value.

        `actual` are the metrics of the measures that the folder says it has.
        """
        for name, year, actual_value in actual:
            if name in _OF_THE_SEARCH:
                continue
            value = recorded.get((name, year))
            if isinstance(value, Real) and abs(actual_value - float(value)) <= 1e-7:
                continue
            label = name if year is None else f"{name} of year {year}"
            stated = "is not recorded" if value is None else f"is recorded as {value}"
            problem = f"{label} {stated}, but is {actual_value:.6g}"
            self.findings.append(Finding(None, None, problem))

    def rows_of(self, kind: str, names: Sequence[str], file: str) -> Ints | None:
        """The row of each student or course, or None unless each has exactly one."""
        known = self.market.student_names if kind == "student" else self.market.course_names
        number = _numbers(names, known)
        counts = np.bincount(number[number >= 0], minlength=len(known))
        self._add(kind, np.flatnonzero(counts != 1), f"expected one row in {file}")
        self.findings += [
            Finding(None, None, f'{file} has a row for the unknown {kind} "{names[row]}"')
            for row in np.flatnonzero(number < 0).tolist()
        ]
        if len(names) == len(known) and (counts == 1).all():
            return ints(order_of_distinct(number))
        return None

    def compare(self, kind: str, what: str, stored: NDArray[Any], actual: NDArray[Any]) -> None:
        """Note each student or course, as `kind` says, whose stored number is not the actual."""
        for number in np.flatnonzero(~np.isclose(floats(stored), actual, rtol=1e-12, atol=1e-12)):
            problem = f"{what} is recorded as {stored[number]:.10g}, but is {actual[number]:.10g}"
            self._add(kind, [number], problem)

    def compare_totals(
        self,
        allocation: Allocation,
        lottery: Lottery,
        prices: pd.DataFrame,
        budgets: pd.DataFrame,
        filled: Ints | int = 0,
    ) -> None:
        """Check the recorded capacities, enrolments and lottery numbers.

        `prices` and `budgets` are in the market's order. `filled` seats were added after the
        market.
        """
        pinned = self.market.pinned_seats
        capacity = self.market.capacity + pinned
        self.compare("course", "capacity", prices["capacity"].to_numpy(), capacity)
        enrolled = allocation.enrolled + pinned + filled
        self.compare("course", "enrolment", prices["enrolled"].to_numpy(), enrolled)
        self.compare("student", "the lottery number", budgets["lottery"].to_numpy(), lottery.number)

    def compare_with_rerun(self, stored: Allocation, again: Allocation) -> None:
        """Note each share that differs in `again`, a new run of the user's mechanism."""
        for entry in np.flatnonzero(~np.isclose(stored.share, again.share, rtol=0, atol=1e-12)):
            recorded, actual = stored.share[entry], again.share[entry]
            problem = f"her share is {recorded:g}, but the mechanism gives {actual:g}"
            self.findings.append(about_entry(self.market, entry, problem))

    def before(self, audit: Audit) -> Audit:
        """The audit with these findings put first, as one more claim."""
        return Audit({RECORD: self.findings, **audit.checks})

    def _add(self, kind: str, numbers: Iterable[Any], problem: str) -> None:
        """Note the same problem for each of these students or courses."""
        for number in numbers:
            if kind == "student":
                self.findings.append(Finding(self.market.student_names[number], None, problem))
            else:
                self.findings.append(Finding(None, self.market.course_names[number], problem))


def _numbers(names: Sequence[str], known: Sequence[str]) -> Ints:
    """The place of each name among the `known` ones, or -1."""
    known_index = pd.Index(list(known), dtype=object)
    return ints(known_index.get_indexer(pd.Index(list(names), dtype=object)))
