"""The part of the audit that starts from the tables, as they were read.

The checks in `pmp_ray.audit` take the market as given, so a fault in building the market would
deceive them and the mechanism alike. These work every rule out again from the tables' cells. They
share with the reader how a name or a cell is read, and no structure that it derives.
"""

from collections.abc import Mapping

import pandas as pd

from pmp_ray.arrays import Ints
from pmp_ray.audit import Finding
from pmp_ray.engine.table_audit import market_checks, priority_checks, seat_checks
from pmp_ray.engine.table_audit.stated_tables import StatedTables
from pmp_ray.market.market import Market
from pmp_ray.university.term import Term

SEATS_OBEY = "Every seat obeys the tables as they were read"
MARKET_AGREES = "The market has the tables' rules, values and priorities"


class TableAudit:
    """Holds seats and markets against one term's tables.

    Of the `term`, only the names of its students and sections are used. `max_courses` is the limit
    of students who have none in the tables. `earlier` has the seats of any round before.
    """

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        term: Term,
        max_courses: int,
        earlier: pd.DataFrame | None = None,
    ) -> None:
        sections = term.offerings[: term.n_sections]
        self._tables = StatedTables(tables, term.students, sections, max_courses, earlier)

    def of_seats(
        self, chosen: Ints, pinned: Ints, filled: Ints, checks_capacity: bool = True
    ) -> dict[str, list[Finding]]:
        """Check whole schedules. Each array is seats × (student, offering)."""
        findings = list(seat_checks.broken_rules(self._tables, chosen, pinned, filled))
        if checks_capacity:
            findings += seat_checks.over_capacity(self._tables, chosen, pinned, filled)
        return {SEATS_OBEY: findings}

    def of_market(
        self, market: Market, priority: str | None, checks_capacity: bool = True
    ) -> dict[str, list[Finding]]:
        """Check that the market asks no more of a schedule than the tables, and values it alike.

        `priority` is a built-in structure, or `table`. With None, priorities are not checked.
        """
        findings = list(market_checks.disagreements(self._tables, market))
        if checks_capacity:
            findings += market_checks.wrong_capacities(self._tables, market)
        if priority is not None:
            findings += priority_checks.wrong_priorities(self._tables, market, priority)
        return {MARKET_AGREES: findings}
