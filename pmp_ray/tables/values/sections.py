"""One name for each section of the catalogue, and the student system's keys for them."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.errors import did_you_mean
from pmp_ray.market.sections import offering_name
from pmp_ray.tables.advice import setting
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import WEEKLY, folded
from pmp_ray.tables.values.spelling import loose, tidy, without_zeros
from pmp_ray.tables.values.table import Table

_NAMING = ("course", "subject", "number", "section", "section_id", "component", "format")
_GOES_WITH_A_LECTURE = re.compile(r"(?i)lab|dis|rec|tut|pra|td$|tp$|üb")


def continue_rows(catalogue: Table) -> None:
    """Read a row that has a meeting, but no course and no seats, as part of the section above."""
    naming = [name for name in _NAMING if name in catalogue]
    telling = [name for name in ("course", "number", "section", "capacity") if name in catalogue]
    timed = [~catalogue.blank[name] for name in WEEKLY if name in catalogue]
    if not timed:
        return
    continues = np.all([catalogue.blank[name] for name in telling], axis=0) & np.any(timed, axis=0)
    continues &= pd.isna(catalogue["section_id"])
    continues[0] = False
    if continues.any():
        above = np.maximum.accumulate(np.where(continues, 0, np.arange(len(catalogue))))
        for name in naming:
            catalogue.put(name, catalogue[name][above])
        catalogue.warn(
            f"rows {a_few(catalogue.row[continues].tolist())} name no course, and are read as "
            "further meetings of the section above each."
        )


def name_sections(catalogue: Table) -> None:
    """Give different sections of one course different names.

    Where a lecture and its lab are both 01, they become `LEC 01` and `LAB 01`. Where nothing but
    its key tells a section apart, it is named by that.
    """
    if not catalogue.options.IS_STORED:
        if "section_id" in catalogue:
            _read_keys(catalogue)
        if "format" in catalogue and not catalogue.is_mapped("format"):
            _doubt_formats(catalogue)
    for column in "component", "format":
        if column in catalogue:
            _prefix_shared_names(catalogue, column)
    if "section_id" in catalogue:
        _name_by_key(catalogue)


def _rows(catalogue: Table, *columns: str) -> pd.DataFrame:
    """The course of each row and these columns, with "" for a blank."""
    return pd.DataFrame({name: tidy(catalogue[name]) for name in ("course", *columns)}).fillna("")


def _read_keys(catalogue: Table) -> None:
    """Make one section of the rows that have one key, unless the column has no keys after all."""
    rows = _rows(catalogue, "section", "component", "section_id")
    keyed = rows[rows["section_id"] != ""]
    if catalogue.raw["section_id"] is catalogue.raw.get("section"):
        is_repeated = keyed.drop_duplicates()["section_id"].duplicated().any()
        if is_repeated and not catalogue.is_mapped("section_id"):  # as 01 is, in every course
            del catalogue.raw["section_id"], catalogue.columns["section_id"]
            return
    for name in (name for name in ("section", "format") if name in catalogue):
        stated = pd.Series(catalogue[name], dtype=object)[keyed.index]
        first = stated.groupby([keyed["course"], keyed["section_id"]]).transform("first")
        first = first.reindex(rows.index)
        is_replaced = first.notna() & (catalogue.blank[name] | (name == "format"))
        catalogue.put(name, np.where(is_replaced, first, catalogue[name]))
    rows = _rows(catalogue, "section", "component", "section_id")
    keyed = rows[rows["section_id"] != ""]
    n_names = keyed.groupby(["course", "section_id"])["section"].nunique()
    if shared := [f"{key} in {course}" for course, key in n_names.index[n_names > 1]]:
        catalogue.warn(f"sections with several names share a key, and stay apart: {a_few(shared)}.")
    if "component" in catalogue:
        # A section may list its lecture and its lab as two meetings. It counts as the kind that
        # most sections of its course have.
        kinds = keyed[keyed["component"] != ""].drop_duplicates()
        kinds["count"] = kinds.groupby(["course", "component"])["section_id"].transform("size")
        kinds = kinds.sort_values(["count", "component"], ascending=False)
        main = kinds.drop_duplicates(["course", "section", "section_id"])
        merged = rows.merge(main, "left", ["course", "section", "section_id"])["component_y"]
        catalogue.put("component", np.where(merged.isna(), catalogue["component"], merged))


def _doubt_formats(catalogue: Table) -> None:
    """A column headed Format may only say how a class is taught, or what kind of class it is."""
    column = catalogue.raw["format"]
    if "component" not in catalogue:  # its sections are alternatives, whatever their formats
        is_kinds = any(map(_GOES_WITH_A_LECTURE.match, column.texts))
        (catalogue.leave_unread if is_kinds else catalogue.leave_unneeded)("format")
        return
    rows = _rows(catalogue, "format", "component")
    is_minor = rows["component"].map(lambda kind: bool(_GOES_WITH_A_LECTURE.match(kind)))
    is_parted = is_minor.groupby([rows["course"], rows["format"].map(loose)]).transform("all")
    is_parted &= ~is_minor.groupby(rows["course"]).transform("all") & (rows["format"] != "")
    if is_parted.any():
        row = rows[is_parted].iloc[0]
        catalogue.refuse(
            f'by "{column.header}", she could take {row["course"]}\'s {row["component"]} alone. '
            f"If that is meant, add {setting('courses', 'format', column.header)} or, if she takes "
            f"every component, {catalogue.options.ignoring('courses', column.header)}"
        )


def _prefix_shared_names(catalogue: Table, column: str) -> None:
    """Put this column's value before each name in a course where one name has several of those."""
    rows = _rows(catalogue, "section", column)
    stated = rows[column].replace("", None).map(loose, na_action="ignore")
    is_shared = stated.groupby([rows["course"], rows["section"]]).transform("nunique") > 1
    is_renamed = is_shared.groupby(rows["course"]).transform("any")
    renamed = (rows[column] + " " + rows["section"]).str.strip()
    _rename(catalogue, (is_renamed & (renamed != "")).to_numpy(), renamed)


def _name_by_key(catalogue: Table) -> None:
    """Name by their keys the sections that have the same name, or none, in one course."""
    rows = _rows(catalogue, "section", "section_id")
    names = [rows["course"], rows["section"].map(loose)]
    # A row with no key is a further meeting of the section above it.
    key = rows["section_id"].replace("", None).groupby(names).ffill()
    is_shared = (key.groupby(names).transform("nunique") > 1) & key.notna()
    has_name = rows["section"] != ""
    renamed = key.where(~has_name, rows["section"] + " (" + key.fillna("") + ")")
    _rename(catalogue, is_shared.to_numpy(), renamed)
    if (is_shared & has_name).any():
        courses = list(rows["course"][is_shared & has_name].unique())
        catalogue.warn(
            f"in {a_few(courses)}, rows with one section name have different keys in "
            f'"{catalogue.raw["section_id"].header}", and are read as different sections.'
        )


def _rename(catalogue: Table, is_renamed: NDArray[Any], names: "pd.Series[Any]") -> None:
    if is_renamed.any():
        old = tidy(catalogue["section"])
        catalogue.put("section", np.where(is_renamed, names.to_numpy(object), old))


def compared(key: str) -> str:
    """A key in the form in which two are compared: a spreadsheet may show 010107 as 10.107."""
    is_grouped = re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", key)
    return key.replace(".", "") if is_grouped else without_zeros(key)


class SectionKeys:
    """Finds the sections that another table names by their `section_id`."""

    def __init__(self, catalogue: Table, earlier: Collection[str]) -> None:
        """`earlier` has the keys of the round before. One that is gone stays, as a course."""
        self._catalogue = catalogue
        self._earlier = {compared(key): key for key in earlier}
        self._sections = defaultdict[str, set[tuple[str, str | None]]](set)
        columns = catalogue["section_id"], catalogue["course"], tidy(catalogue["section"])
        for key, course, section in zip(*columns, strict=True):
            if key and course:
                self._sections[compared(key)].add((course, section))

    def resolve(self, table: Table) -> None:
        """Give the table a course and a section in place of each key."""
        column = table.raw["section_id"]
        is_a_name = folded(column.header) == "sectionid" and not table.is_mapped("section_id")
        has_no_key = not any(compared(text) in self._sections for text in column.texts)
        if "course" in table and is_a_name and has_no_key and column is table.raw.get("section"):
            del table.raw["section_id"], table.columns["section_id"]
            return
        if not self._sections:
            self._without_catalogue_keys(table)
            return
        is_also_section = column is table.raw.get("section")
        sections = np.full(len(table), None) if is_also_section else table["section"].copy()
        withdrawn = self._earlier.keys() - self._sections.keys()
        courses, keys = table["course"].copy(), table.columns.pop("section_id")
        for row in np.flatnonzero(~table.blank["section_id"]).tolist():
            if withdrawn and compared(keys[row]) in withdrawn:
                courses[row], sections[row] = self._earlier[compared(keys[row])], None
            elif found := self._one(table, row, keys[row], courses[row], sections[row]):
                courses[row], sections[row] = found
            else:
                courses[row] = sections[row] = None
        is_blank = table.blank["section_id"] & pd.isna(courses)
        table.put("course", courses)
        table.blank["course"] = is_blank  # an unknown key has had its complaint
        table.put("section", sections)

    def _without_catalogue_keys(self, table: Table) -> None:
        header, place = table.raw["section_id"].header, self._catalogue.place
        if "course" in table and not table.is_mapped("section_id"):
            table.leave_unread("section_id")
            return
        table.put("course", table["course"])
        table.blank["course"][:] = False
        table.refuse(
            f'it names sections by "{header}", but {place} has no section_id. Name that column '
            f"with {setting('courses', 'section_id', 'HEADER')}"
        )

    def _one(
        self, table: Table, row: int, key: str, course: str | None, section: str | None
    ) -> tuple[str, str | None] | None:
        """The one section with this key that agrees with the row, or else a complaint."""
        with_key = self._sections.get(compared(key), set())
        agreeing = [
            (its_course, its_section)
            for its_course, its_section in with_key
            if course is None or loose(course) == loose(its_course)
            if section is None or without_zeros(section) in _ways_to_write(its_section)
        ]
        if len(agreeing) == 1:
            return agreeing[0]
        names = a_few(sorted(offering_name(*offering) for offering in agreeing or with_key))
        if agreeing:
            fault = f"could be any of {names}. Give the course and section too."
        elif with_key:
            fault = f"is {names}, and the row names another. Correct one of them."
        else:
            known = list(filter(None, self._catalogue["section_id"]))
            remedy = did_you_mean(key, known) or " Correct it, or add it there."
            fault = f"is not in {self._catalogue.place}.{remedy}"
        table.complain(row, f'section_id "{key}" {fault}', "section_id")
        return None


def _ways_to_write(section: str | None) -> list[str]:
    """A section's name, and each word of it: `LAB 01` was 01 in the catalogue."""
    return [without_zeros(word) for word in (section, *section.split())] if section else []
