"""`keep=`: a round that starts from an earlier one's seats."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools, Ints, Longs, floats, ints
from pmp_ray.market.sections import course_names
from pmp_ray.tables.problems import a_few
from pmp_ray.university.term import Term


def numbered(seats: pd.DataFrame, term: Term) -> tuple[Ints, Ints]:
    """Each row's student and offering; -1 for one that this term does not have."""
    students = pd.Index(term.students, dtype=object)
    offerings = pd.Index(term.offering_names, dtype=object)
    student = students.get_indexer(pd.Index(seats["student"], dtype=object))
    offering = offerings.get_indexer(pd.Index(course_names(seats), dtype=object))
    return ints(student), ints(offering)


def among(term: Term, student: Ints, offering: Ints, others: tuple[Ints, Ints]) -> Bools:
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
    is_added &= term.may_take(holder, held_offering)
    student = np.append(term.student, holder[is_added])
    offering = np.append(term.offering, held_offering[is_added])
    utility = floats(np.append(term.utility, np.ones(is_added.sum())))
    was_held = among(term, student, offering, before) & (utility > 0)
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
