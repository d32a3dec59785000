"""`keep=`: a round that starts from an earlier one's seats, and what it changed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools, Ints, Longs, floats, ints
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.sections import course_names
from pmp_ray.tables.problems import a_few
from pmp_ray.university.term import Term

DETAILS = {
    "left": "You are no longer on the roster.",
    "cancelled": "It no longer runs, or a part that goes with it does not.",
    "unassigned": "It is no longer assigned to you, and you do not list it.",
    "not_listed": "You no longer list it, or a part that goes with it.",
    "displaced": "After a cut or an assignment, too few seats were left for all who had one.",
    "exchanged": "You gave it up for a schedule that you value more.",
    "no_longer_fits": "It no longer fits your other seats, your limits or the timetable.",
    "assigned": "It was assigned to you.",
    "fill": "You sent no form, and it had an empty seat.",
    "better": "A seat came within your reach, and it improves your schedule.",
}


def numbered(seats: pd.DataFrame, term: Term) -> tuple[Ints, Ints]:
    """Each row's student and offering; -1 for one that this term does not have."""
    students = pd.Index(term.students, dtype=object)
    offerings = pd.Index(term.offering_names, dtype=object)
    student = students.get_indexer(pd.Index(seats["student"], dtype=object))
    offering = offerings.get_indexer(pd.Index(course_names(seats), dtype=object))
    return ints(student), ints(offering)


def _among(term: Term, student: Ints, offering: Ints, others: tuple[Ints, Ints]) -> Bools:
    """Which (student, offering) pairs are among the others. An unknown one never is."""

    def keys(student: Ints, offering: Ints) -> Longs:
        return student.astype(np.int64) * (len(term.offerings) + 1) + offering

    return np.asarray(
        np.isin(keys(student, offering), keys(*others)) & (student >= 0) & (offering >= 0)
    )


def after(term: Term, earlier: pd.DataFrame) -> Term:
    """The term with the earlier seats marked.

    A seat that `fill` gave to one who has still sent no form counts as one that she asked for.
    """
    before = numbered(earlier, term)
    holder, held_offering = before
    is_added = (holder >= 0) & (held_offering >= 0) & term.lists_nothing()[holder]
    if "how" in earlier:
        is_added &= earlier["how"].to_numpy() == "fill"
    else:
        is_added[:] = False
    student = np.append(term.student, holder[is_added])
    offering = np.append(term.offering, held_offering[is_added])
    utility = floats(np.append(term.utility, np.ones(is_added.sum())))
    was_held = _among(term, student, offering, before) & (utility > 0)
    return replace(term, student=student, offering=offering, utility=utility, was_held=was_held)


def unmatched(term: Term, earlier: pd.DataFrame) -> list[str]:
    """A note if earlier seats are in sections that the tables lack: they may only be renamed."""
    _, offering = numbered(earlier, term)
    gone = earlier[offering < 0]
    if gone.empty:
        return []
    return [
        f"The earlier round had seats in {a_few(sorted(set(course_names(gone))))}, which the "
        "tables no longer have. They count as cancelled; if only renamed, use the old names."
    ]


def changes(
    term: Term, earlier: pd.DataFrame, now: pd.DataFrame, allocation: Allocation
) -> pd.DataFrame:
    """The seats lost and gained since the earlier round, each with its reason.

    The columns are student, course, section, change, reason and detail. `term` is from `after`.
    """
    market = allocation.market
    before = numbered(earlier, term)
    present = numbered(now, term)
    is_lost = ~_among(term, *before, present)
    is_gained = ~_among(term, *present, before)
    student, offering = before[0][is_lost], before[1][is_lost]
    is_closed = market.capacity + market.pinned_seats == 0
    entry = market.find(student.clip(min=0), offering.clip(min=0))
    is_wanted = term.utility > 0
    is_listed = _among(term, student, offering, (term.student[is_wanted], term.offering[is_wanted]))
    # A seat that has no entry, which `find` gives as -1, takes the holders' level.
    level = np.append(market.entries.priority, market.priorities.n_levels)[entry]
    how = now["how"].to_numpy()[is_gained] if "how" in now else np.full(is_gained.sum(), "market")
    how = np.where(how == "offered", "market", how)
    earlier_how = earlier.get("how", pd.Series(index=earlier.index))
    was_assigned = (earlier_how == "assigned").to_numpy()[is_lost]
    # For each lost seat, the first test that holds is the reason.
    tests = {
        "left": student < 0,
        "cancelled": (offering < 0) | is_closed[offering],
        "unassigned": ~is_listed & was_assigned,
        "not_listed": ~is_listed,
        "displaced": level < market.priorities.n_levels,
    }
    # One who is put out of a lab loses its lecture for the same reason.
    course = pd.Series(earlier["course"].to_numpy()[is_lost])
    tests = {
        reason: pd.Series(applies).groupby([student, course]).transform("any").to_numpy(bool)
        for reason, applies in tests.items()
    }
    gainers = present[0][is_gained][how == "market"]
    tests["exchanged"] = (entry >= 0) & np.isin(student, gainers)
    columns = [name for name in ("student", "course", "section") if name in now or name in earlier]
    lost = earlier[is_lost].assign(
        change="lost", reason=np.select(list(tests.values()), list(tests), "no_longer_fits")
    )
    gained = now[is_gained].assign(change="gained", reason=np.where(how == "market", "better", how))
    frame = pd.concat([lost, gained]).reindex(columns=[*columns, "change", "reason"])
    frame["detail"] = frame["reason"].map(DETAILS)
    return frame.sort_values("student", kind="stable").reset_index(drop=True)
