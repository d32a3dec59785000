"""An earlier round's seats under today's names, which an edit to the tables may have changed."""

import re
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from pmp_ray.market.sections import course_names
from pmp_ray.tables.values.course_codes import spelling
from pmp_ray.tables.values.sections import compared
from pmp_ray.university.term import Term


def under_todays_names(seats: pd.DataFrame, term: Term) -> pd.DataFrame:
    """Each row's student, course and section as the term has them. One with no match is unchanged.

    A row's `section_id` decides, if its course still has that key. Otherwise case and leading zeros
    may differ. A course may have gained or lost its subject, and a section its component; so may a
    course's only section its name.
    """
    sections: dict[str, dict[str, int]] = defaultdict(dict)
    for offering, (course, section) in enumerate(term.offerings[: term.n_sections]):
        sections[course][section or ""] = offering
    rows = seats.assign(section=seats["section"].fillna("") if "section" in seats else "")
    for column, names in ("student", term.students), ("course", sections):
        matches = _matches(rows[column].unique(), names, by_last_word=column == "course")
        rows[column] = rows[column].map(
            {old: found[0] if len(found) == 1 else old for old, found in matches.items()}
        )
    part = term.catalogue.in_full().part
    renamed = {}
    for label, old_sections in rows.groupby("course")["section"]:
        course = str(label)
        known = sections.get(course, {})
        matches = _matches(old_sections.unique(), known, by_last_word=True)
        taken = {part[known[found[0]]] for found in matches.values() if len(found) == 1}
        for old, found in matches.items():
            # Of a lecture and a lab with one number, it is the one that no other old name was.
            if len(found) != 1:
                found = [name for name in found if part[known[name]] not in taken]
            is_only_section = len(known) == len(matches) == 1 and "" in (old, *known)
            if is_only_section:
                renamed[course, old] = next(iter(known))
            elif len(found) == 1:
                renamed[course, old] = found[0]
            else:
                renamed[course, old] = old
    by_key = _sections_by_key(term)
    keys = rows["section_id"].fillna("") if "section_id" in rows else [""] * len(rows)
    rows["section"] = [
        by_key.get((course, compared(key)), renamed[course, section])
        for course, section, key in zip(rows["course"], rows["section"], keys, strict=True)
    ]
    return rows if term.has_sections or rows["section"].any() else rows.drop(columns="section")


def _sections_by_key(term: Term) -> dict[tuple[str, str], str]:
    """The name of the one section of a course that has each key."""
    names = defaultdict(list)
    for (course, section), key in zip(term.offerings, term.section_ids, strict=False):
        if key:
            names[course, compared(key)].append(section or "")
    return {key: found[0] for key, found in names.items() if len(found) == 1}


def with_keys(rows: pd.DataFrame, term: Term) -> pd.DataFrame:
    """The rows with the `section_id` that the term has for each section that they name."""
    if "section" not in rows or not any(term.section_ids):
        return rows
    keys = dict(zip(term.offering_names, term.section_ids, strict=False))
    return rows.assign(section_id=[keys.get(name) or "" for name in course_names(rows)])


def _matches(old: Iterable[str], known: Iterable[str], by_last_word: bool) -> dict[str, list[str]]:
    """For each old name, the known ones that it could be: itself, if that is still one."""
    whole, last = defaultdict(list), defaultdict(list)
    exact = dict.fromkeys(known)
    for name in exact:
        whole[_key(name)].append(name)
        last[_key(name.rpartition(" ")[2])].append(name)

    def candidates(name: str) -> list[str]:
        if name in exact:
            return [name]
        if not by_last_word:
            return whole[_key(name)]
        return whole[_key(name)] or last[_key(name)] or whole[_key(name.rpartition(" ")[2])]

    return {name: candidates(name) for name in old}


def _key(name: str) -> str:
    """A name without case, separators or leading zeros."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", spelling(name))
