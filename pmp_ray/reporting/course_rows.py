"""The registrar's list of every section and shared pool."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.market.catalogue import NO_POOL
from pmp_ray.market.sections import course_names
from pmp_ray.measures.explanations import KEPT_OUT
from pmp_ray.tables.values.cells import UNLIMITED
from pmp_ray.term.cutoffs import FULL, POOL_FULL
from pmp_ray.term.tables import TermTables


class CourseRow(NamedTuple):
    name: str
    key: str | None  # its `section_id`
    status: str
    is_full: bool
    capacity: int | None  # None is unlimited
    enrolled: int
    left: int | None
    turned_away: int
    paid: float
    cutoff: str


def course_rows(result: TermTables) -> list[CourseRow]:
    """A row for each section and pool. Those that turned most students away come first."""
    term, cutoffs, prices = result.source.as_read, result.cutoffs, result.prices
    turned_away = _turned_away(result)
    keys = result.reading.section_labels.get("section_id", [])
    rows = []
    columns = prices["capacity"], prices["enrolled"], prices["cutoff_in_words"]
    for offering, (capacity, enrolled, words) in enumerate(zip(*columns, strict=True)):
        status = cutoffs.status(offering)
        left = int(cutoffs.left[offering])
        row = CourseRow(
            name=term.offering_names[offering],
            key=keys[offering] if offering < len(keys) else None,
            status=status,
            is_full=status in (FULL, POOL_FULL),
            capacity=None if capacity == UNLIMITED else capacity,
            enrolled=enrolled,
            left=None if left + enrolled == UNLIMITED else left,
            turned_away=turned_away.get(offering, 0),
            paid=float(cutoffs.paid[offering]),
            cutoff=words,
        )
        rows.append(row)
    return sorted(rows, key=lambda row: (-row.turned_away, not row.is_full))


def _turned_away(result: TermTables) -> dict[int, int]:
    """The students who were kept out of each section; for a pool, out of any of its sections."""
    term = result.source.as_read
    refused = result.explanations[result.explanations["reason"].isin(KEPT_OUT)]
    section = pd.Index(term.offering_names).get_indexer(pd.Index(course_names(refused)))
    students = pd.Series(np.tile(refused["student"].to_numpy(), 2))
    offerings = np.append(section, term.catalogue.in_full().pool[section])
    counts = students.groupby(offerings).nunique().drop(NO_POOL, errors="ignore")
    return dict(zip(counts.index.tolist(), counts.tolist(), strict=True))


def seats_on_offer(result: TermTables) -> int:
    """The seats that could have been filled. Sections that share a pool have no more than it."""
    term = result.source.as_read
    capacity = result.prices["capacity"].to_numpy().clip(max=len(term.students))
    pool = term.catalogue.in_full().pool[: term.n_sections]
    of_sections = capacity[: term.n_sections]
    is_pooled = pool != NO_POOL
    in_pools = np.bincount(pool[is_pooled], of_sections[is_pooled], len(capacity))
    return int(of_sections[~is_pooled].sum() + np.minimum(in_pools, capacity).sum())
