"""What a later round takes over from the one before: seats, forms and cancellations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.errors import InputError
from pmp_ray.market.sections import course_names
from pmp_ray.settings.request import Request
from pmp_ray.tables.build.earlier_seats import under_todays_names, with_keys
from pmp_ray.tables.build.read_term import ReadTerm, read_term
from pmp_ray.tables.build.stored import stored_term
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.term.later_round import numbered
from pmp_ray.university.term import Term


class EarlierRound(NamedTuple):
    seats: pd.DataFrame  # as in allocation.csv
    cancelled: Sequence[Mapping[str, Any]]  # as in summary.json
    # Its own copy of the input, unless that has been edited or lost.
    term: Term | None
    tables: Mapping[str, pd.DataFrame]


def read_later_round(request: Request, earlier: EarlierRound, is_forms_chosen: bool) -> ReadTerm:
    """Read the request's tables. Under `forms=changes`, earlier forms fill the gaps in them."""
    offered = earlier.term.offerings[: earlier.term.n_sections] if earlier.term else ()
    options = ReadOptions.of(request)
    keys = list(filter(None, earlier.term.section_ids)) if earlier.term else []
    limit = request["max_courses"]
    read = read_term(request["input"], options, limit, earlier.seats, offered, keys)
    if request["forms"] == "changes":
        return _with_earlier_forms(read, earlier, read.term.students)
    # A slip in her new form is not to cost her the seats that she has.
    if len(read.reading.set_aside):
        read = _with_earlier_forms(read, earlier, read.reading.set_aside["student"].tolist())
    if not is_forms_chosen:
        _refuse_if_most_forms_are_missing(read.term, earlier.seats)
    return read


def _refuse_if_most_forms_are_missing(term: Term, seats: pd.DataFrame) -> None:
    """Stop if most of those who won a seat would lose it, for want of a row in `preferences`."""
    if "how" in seats:
        seats = seats[~seats["how"].isin(["assigned", "fill"])]
    students, _ = numbered(under_todays_names(seats, term), term)
    holders = np.unique(students[students >= 0])
    n_missing = int(term.lists_nothing()[holders].sum())
    if 2 * n_missing > len(holders):
        raise InputError(
            f"keep: {n_missing:,} of the {len(holders):,} students who hold a seat have no row in "
            "preferences, and would lose it. If the table has only the forms that changed, add "
            "forms=changes. If those students have withdrawn their wishes, add forms=all."
        )


def _with_earlier_forms(read: ReadTerm, earlier: EarlierRound, among: Sequence[str]) -> ReadTerm:
    """The term in which each of these students who sent no new form has her earlier one.

    Her pair adjustments come with it, unless she has new ones.
    """
    if earlier.term is None:
        raise InputError(
            "forms=changes needs the earlier round's own copy of its tables, in input/, and that "
            "has been edited or lost. Run that round's command again to restore it."
        )
    term, tables = read.term, dict(read.tables)
    silent = {term.students[student] for student in np.flatnonzero(term.lists_nothing())}
    silent &= set(among)
    new, old = tables["preferences"], earlier.tables["preferences"]
    if ("utility" in new) != ("utility" in old):
        new, old = _with_points(new), _with_points(old)
    old = _still_offered(with_keys(old, earlier.term), term)
    old = old.drop(columns="section_id", errors="ignore")
    old = old[old["student"].isin(silent)]
    merged = pd.concat([new, old], ignore_index=True)
    tables["preferences"] = merged.drop(columns="timestamp", errors="ignore")
    if "adjustments" in earlier.tables:
        pairs = earlier.tables["adjustments"]
        for column in "course_a", "course_b":
            renamed = _still_offered(pairs.rename(columns={column: "course"}), term)
            pairs = renamed.rename(columns={"course": column}).drop(
                columns="section", errors="ignore"
            )
        restated = tables.get("adjustments", pairs[:0])
        adjusting = {term.students[student] for student in term.wishes.pairs[:, 0]}
        pairs = pairs[pairs["student"].isin(silent - adjusting)]
        if len(pairs):
            tables["adjustments"] = pd.concat([restated, pairs], ignore_index=True)
    whole = stored_term({f"{name}.csv": to_csv(frame).encode() for name, frame in tables.items()})
    n_kept = old["student"].nunique()
    rules = [*whole.reading.rules, f"Earlier forms stand for those who sent none ({n_kept:,})."]
    return whole._replace(reading=replace(read.reading, rules=rules))


def _with_points(preferences: pd.DataFrame) -> pd.DataFrame:
    """The preferences as utilities. Of ranks, her last is worth 1 and each above it 1 more."""
    if "utility" in preferences:
        return preferences
    ranks = preferences["rank"].astype(float).groupby(preferences["student"])
    points = ranks.rank(method="dense", ascending=False)
    return preferences.drop(columns="rank").assign(utility=points)


def _still_offered(rows: pd.DataFrame, term: Term) -> pd.DataFrame:
    """Those rows whose course, and any section, the term has, under its names for them."""
    rows = under_todays_names(rows, term)
    sections = term.offerings[: term.n_sections]
    names = {*term.offering_names[: term.n_sections], *(course for course, _ in sections)}
    return rows[np.array([name in names for name in course_names(rows)], np.bool_)]


def still_cancelled(earlier: EarlierRound, term: Term) -> list[int]:
    """The sections that the earlier round cancelled, and that the user has not reopened.

    She reopens one by lowering or clearing its minimum, or by pinning a student in it.
    """
    if not earlier.cancelled or not len(term.min_capacity):
        return []
    rows = pd.DataFrame(list(earlier.cancelled)).assign(student="")
    rows["section"] = rows["section"].fillna("")
    keyed = with_keys(rows, earlier.term) if earlier.term else rows
    _, today = numbered(under_todays_names(keyed, term), term)
    least = np.ones(len(rows), np.int32)
    if earlier.term is not None:
        least = earlier.term.min_capacity[numbered(rows, earlier.term)[1]]
    return [
        section
        for section, minimum in zip(today.tolist(), least, strict=True)
        if section >= 0 and term.min_capacity[section] >= minimum
        if section not in term.pinned[:, 1]
    ]
