"""Unread columns that say which rows are sections, how those combine, or whether they run."""

import re
from collections import defaultdict

import pandas as pd

from pmp_ray.tables.build.doubts.doubt import Doubt, is_description, words_of
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.values.spelling import loose
from pmp_ray.tables.values.table import Table
from pmp_ray.tables.values.time_shapes import mostly

MOST_KINDS = 8  # of class, or of format, in a column that is known by its pattern alone
# Kinds of class, for a catalogue that is too small to show a pattern.
_KIND = re.compile(
    r"(?i)(le|lec|lect|la|lab|lb|di|dis|disc|rec|tut|pra|prac|sem|stu|wks|cm|td|tp|vl|ue|ü)"
    r"|(lectur|labor|discussion|recitation|tutor|pra[ckx]|prá[ct]|seminar|séminaire|studio|workshop"
    r"|vorlesung|übung|uebung|cours\b|travaux|te[oó]r|theor|théor|c[aá]tedra|ayudant|taller|lezion"
    r"|esercitazion|hoorcollege|werkcollege|wykład|ćwicz|přednášk|cvičen|föreläsning|forelæsning"
    r"|forelesning|övning|luento|harjoitu|előadás|gyakorlat|uygulama|лекци|лабор|практ|семинар"
    r"|lý thuyết|thực hành|讲座|理论|实验|講義|演習|実験|강의|실습|lab\b|lec\b).{0,25}"
)
_CANCELLED = re.compile(
    r"(?i)(cancel|annul|anul|abgesagt|entfällt|fällt aus|storniert|geannuleerd|verval|odwołan"
    r"|zrušen|inställ|aflyst|avlyst|peruttu|iptal|отмен|hủy|取消|停开|休講|폐강|closed|inactive"
    r"|not (offered|running)|withdrawn|cerrad|fermé|geschlossen)\w*( \w+)?"
)
_SHARED = re.compile(r"cross ?list|xlist|xlst|combined|shared|supervisor (cap|quota|max|limit)")


def doubt_of_sections(table: Table, column: RawColumn, makes_schedules: bool) -> Doubt | None:
    """What the column may be, if the catalogue's sections would be wrong without it."""
    rows = pd.DataFrame(
        {
            "course": table["course"],
            "section": table["section"],
            "component": table["component"],
            "value": column.each(cell_text.text),
        }
    )
    tests = [_of_status, _of_subjects, _of_names]
    if makes_schedules:
        tests = [_of_status, _of_subjects, _of_kinds, _of_groups, _of_names, _of_ties]
    found = (test(table, column, rows) for test in tests)
    return next(filter(None, found), None)


def could_be_subjects(table: Table, column: RawColumn) -> bool:
    """Whether courses go by their numbers alone, and the column has codes such as MATH."""
    lacks_subjects = "number" in table.raw and not {"subject", "course"} & table.raw.keys()
    are_codes = all(re.fullmatch(r"[^\W\d]{2,6}", text) and text.isupper() for text in column.texts)
    return lacks_subjects and are_codes and not mostly(column, _KIND.fullmatch)


def _of_subjects(table: Table, column: RawColumn, rows: pd.DataFrame) -> Doubt | None:
    is_shared = (rows.groupby("course")["value"].nunique() > 1).any()
    if not is_shared or not could_be_subjects(table, column) or is_description(column):
        return None
    holds = "differs between rows with one course number. If it is their subject,"
    return Doubt(holds, {"subject": [column.header]}, otherwise="if they are one course")


def _of_status(table: Table, column: RawColumn, rows: pd.DataFrame) -> Doubt | None:
    has_word = any(map(_CANCELLED.fullmatch, column.texts))
    is_flag = _CANCELLED.search(column.header) and rows["value"].nunique(dropna=False) == 2
    if "status" in table or not (has_word or is_flag):
        return None
    holds = "says that some sections do not run. To give those no seats,"
    return Doubt(
        holds, {"status": [column.header]}, is_sure=has_word and len(column.texts) <= MOST_KINDS
    )


def _of_kinds(table: Table, column: RawColumn, rows: pd.DataFrame) -> Doubt | None:
    """A doubt if the sections of one course are of several kinds, such as lectures and labs."""
    if "component" in table:
        return None
    rows = rows.dropna(subset="value")
    kinds_of_course = rows.groupby("course")["value"].agg(frozenset)
    mixed = [kinds for kinds in kinds_of_course if len(kinds) > 1]
    if not mixed:
        return None
    # The rows under one key may be a section's lecture and its lab, and she attends them all.
    of_section = rows.groupby(["course", rows["section"].fillna("")])["value"].nunique()
    n_mixed_within = (of_section > 1).groupby(level=0).any().sum()
    if "section_id" in table and n_mixed_within == len(mixed):
        return None
    is_known = any(sum(bool(_KIND.fullmatch(kind)) for kind in kinds) > 1 for kinds in mixed)
    # In any language, there are few kinds of class, and most courses have the main one.
    n_with_main_kind = kinds_of_course.explode().value_counts().max()
    has_pattern = (
        len(column.texts) <= MOST_KINDS
        and n_with_main_kind >= max(2, len(kinds_of_course) / 2)
        and not mostly(column, re.compile(r"\d").search)
    )
    is_suspect = has_pattern or mostly(column, _KIND.fullmatch) or "component" in words_of(column)
    if not is_known and (not is_suspect or is_description(column)):
        return None
    holds = (
        "may show courses with several parts, such as a lecture and a lab. If she takes one "
        "section of each,"
    )
    is_sure = is_known and not is_description(column) and not n_mixed_within
    otherwise = "if any one section will do"
    if n_mixed_within:
        otherwise = "if she attends all the rows of one section"
    return Doubt(holds, {"component": [column.header]}, is_sure, otherwise)


def _of_groups(table: Table, column: RawColumn, rows: pd.DataFrame) -> Doubt | None:
    """A doubt if the column divides courses into groups, each with components of its own."""
    if "component" not in table or is_description(column):
        return None
    groups = defaultdict[str, dict[str, set[str]]](dict)  # by course and value, the components
    for course, _, component, value in rows.dropna(subset=["value", "component"]).to_numpy():
        groups[course].setdefault(value, set()).add(component)
    meanings = [_meaning_of(list(by_value.values())) for by_value in groups.values()]
    meanings = [meaning for meaning in meanings if meaning is not None]
    name = "format" if "format" in meanings else "link_group"
    is_read = name in table or (name == "link_group" and "linked_to" in table)
    if is_read or 2 * sum(map(bool, meanings)) <= len(meanings):
        return None
    holds = "divides courses into groups of sections. If she stays within one group,"
    otherwise = "if she takes one of every component, from any groups"
    return Doubt(holds, {name: [column.header]}, otherwise=otherwise)


def _meaning_of(groups: list[set[str]]) -> str | None:
    """What it would mean that a course has groups with these components.

    It is "" if they look like chance, and None if the course is too plain to show anything.
    """
    different = set(map(frozenset, groups))
    all_components = set().union(*groups)
    if len(groups) < 2 or len(all_components) < 2:
        return None
    if len(different) == 1:
        return "link_group"
    are_apart = sum(map(len, different)) == len(all_components)
    return "format" if are_apart and max(map(len, different)) > 1 else ""


def _of_names(table: Table, column: RawColumn, rows: pd.DataFrame) -> Doubt | None:
    """A doubt if the column tells apart the rows that would be read as one section."""
    if "section_id" in table or is_description(column):
        return None
    rows = rows.assign(section=rows["section"].fillna(""))
    by_section = rows.groupby(["course", "section"])["value"]
    n_values = by_section.nunique()[by_section.size() > 1]
    if not (n_values > 1).any():
        return None
    is_key = all(re.fullmatch(r"\d{4,}", loose(text)) for text in column.texts)
    is_key &= bool((rows.groupby("value")["course"].nunique() == 1).all())
    if not is_key and "section" in table.raw:
        return None
    holds = "tells apart rows that would be read as one class. If they are different sections,"
    mapping = {"section_id" if is_key else "section": [column.header]}
    return Doubt(holds, mapping, otherwise="if she attends all of those rows")


def _of_ties(table: Table, column: RawColumn, rows: pd.DataFrame) -> Doubt | None:
    """A doubt if the column names other sections, or is headed like links or shared seats."""
    if mostly(column, lambda text: text.casefold() in ("y", "n", "yes", "no")):
        return None
    words, values = words_of(column), rows["value"]
    if "component" in table and "linked_to" not in table and "link_group" not in table:
        named = rows.dropna(subset="value").merge(
            rows, left_on=["course", "value"], right_on=["course", "section"]
        )
        names_sections = 2 * (named["component_x"] != named["component_y"]).sum() > values.count()
        if names_sections and (named["component_x"] != named["component_y"]).all():
            holds = "names sections of the same course. If each may go only with those,"
            return Doubt(holds, {"linked_to": [column.header]})
        texts = set(column.texts)
        alike = [col for col in table.unread if 2 * len(texts.intersection(col.texts)) > len(texts)]
        partners = (col for col in alike if col is not column and _names_groups(rows, col))
        if partner := next(partners, None):
            first, second = sorted((column, partner), key=table.unread.index)
            holds = "names groups of sections that go with each other. To keep to those,"
            return Doubt(holds, {"link_group": [first.header], "linked_to": [second.header]})
        if re.search(r"\blink|assoc", words):
            holds = "may tie labs to lectures. If sections with the same value go together,"
            return Doubt(holds, {"link_group": [column.header]})
    name = "shared_capacity" if re.search(r"cap|seats|max|quota|limit", words) else "shared_with"
    is_repeated = values.dropna().duplicated().any() or values.isin(rows["course"]).any()
    if _SHARED.search(words) and name not in table and is_repeated:
        return Doubt("shows sections that share seats. To keep to those,", {name: [column.header]})
    return None


def _names_groups(rows: pd.DataFrame, other: RawColumn) -> bool:
    """Whether two columns are as Banner's: a lecture has A1 and B1, and its lab B1 and A1."""
    pairs = rows.assign(other=other.each(cell_text.text)).dropna(subset=["value", "other"])
    stated = set(zip(pairs["course"], pairs["value"], pairs["other"], strict=True))
    mirrored = {(course, second, first) for course, first, second in stated if first != second}
    return bool(stated) and 2 * len(stated & mirrored) > len(stated)
