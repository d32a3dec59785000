"""One name for each course, however the tables spell it.

A catalogue may have MATH and 101 in two columns, and a form "MATH101" or "MATH 101: Calculus".
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.errors import InputError
from pmp_ray.market.sections import offering_name
from pmp_ray.tables.advice import setting
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import folded
from pmp_ray.tables.values.names import UNKNOWN, Names
from pmp_ray.tables.values.sections import compared
from pmp_ray.tables.values.spelling import loose, tidy
from pmp_ray.tables.values.table import Table

_BARE_NUMBER = re.compile(r"[A-Za-z]?\d[\w.]{0,7}")  # 101, 10A or H195, but not CS101
_TITLE = re.compile(r"(course|class)?(title|name|descr(iption)?)|longtitle")
_NAMING = ("course", "course_a", "course_b")
Offering = tuple[str, str | None]  # a course, and one of its sections or None for all


class CourseCodes:
    """Gives the catalogue a `course` column, and rewrites the other tables' to match.

    A course may have two forms of name: a bare one, such as 101, and a full one, such as MATH 101.
    """

    def __init__(self, catalogue: Table) -> None:
        self._catalogue = catalogue
        self._is_full_form_used = False
        self._titles_used: set[str] = set()  # headers of the catalogue
        _refuse_subjects_as_courses(catalogue)
        self._bare = tidy(catalogue["course" if "course" in catalogue else "number"])
        subjects = self._subjects()
        if any(subjects):
            subjects, self._bare = _one_spelling(subjects), _one_spelling(self._bare)
        is_number = "course" not in catalogue or "number" not in catalogue
        numbers = self._bare if is_number else tidy(catalogue["number"])
        self._full = _joined(subjects, numbers, is_sure="number" in catalogue)
        catalogue.put("course", self._full if is_number else self._bare)
        if "department" not in catalogue and "subject" in catalogue:
            catalogue.put("department", catalogue["subject"])
        self._has_two_forms = bool((self._full != self._bare).any())
        self._bare_spellings = {spelling(name) for name in self._bare if name}
        self.names = Names(catalogue["course"], catalogue.place)
        self._warn_of_lookalikes()

    def _warn_of_lookalikes(self) -> None:
        seen: dict[str, str] = {}
        pairs = []
        for name in self.names.names:
            first = seen.setdefault(spelling(name).strip("\0"), name)
            if first != name:
                pairs.append(f'"{first}" and "{name}"')
        if pairs:
            self._catalogue.warn(
                f"{a_few(pairs)} are read as different courses. If not, spell them alike."
            )

    def _subjects(self) -> NDArray[Any]:
        """Each row's subject.

        A department stands in for the subject if it is all that tells two 101s apart.
        """
        table = self._catalogue
        if "subject" in table or table.options.IS_STORED:
            return table["subject"]
        is_needed = _is_shared(self._bare, _joined(table["department"], self._bare))
        is_needed |= "number" in table and folded(table.raw["number"].header) == "number"
        is_free = "department" in table and "department" not in table.options.mapped(table.name)
        if is_needed and is_free:
            table.raw["subject"] = table.raw["department"]
            return table["department"]
        return table["subject"]

    @cached_property
    def _spellings(self) -> dict[str, set[str]]:
        """The courses that each folded spelling could mean."""
        spellings = defaultdict(set)
        for course, *forms in zip(self._catalogue["course"], self._bare, self._full, strict=True):
            if course:
                for form in filter(None, forms):
                    spellings[spelling(form)].add(course)
        return spellings

    @cached_property
    def _labels(self) -> dict[str, dict[Offering, str | None]]:
        """The other labels that a form may show, each with what it could mean.

        Beside a meaning stands the header of the column of titles that gave it, if one did.
        """
        table = self._catalogue
        labels = defaultdict[str, dict[Offering, str | None]](dict)
        titles = {
            column.header: column.each(cell_text.text)
            for column in table.spare
            if _TITLE.fullmatch(folded(column.header))
        }
        columns = table["course"], tidy(table["section"]), self._bare, self._full
        for row, (course, section, bare, full) in enumerate(zip(*columns, strict=True)):
            for code in {bare, full} - {None}:
                for header, row_titles in titles.items():
                    title = row_titles[row]
                    for label in (title, f"{code} {title}", f"{title} {code}") if title else ():
                        labels[folded(label)][course, None] = header
                if section:
                    for word in "", "section", "sec":
                        labels[folded(f"{code} {word} {section}")][course, section] = None
        return labels

    @cached_property
    def _by_key(self) -> dict[str, dict[Offering, None]]:
        """The sections that have each `section_id`."""
        table = self._catalogue
        sections = defaultdict[str, dict[Offering, None]](dict)
        columns = table["section_id"], table["course"], tidy(table["section"])
        for key, course, section in zip(*columns, strict=True):
            if key and course:
                sections[compared(key)][course, section] = None
        return sections

    def claim_titles(self) -> None:
        """Count as read the columns of titles by which a form has named a course."""
        for header in sorted(self._titles_used):
            self._catalogue.claim("title", header)

    def by_full_name(self) -> dict[str, str]:
        """The catalogue's name for each course, by the spelling of its subject and number."""
        pairs = zip(self._full, self._catalogue["course"], strict=True)
        return {spelling(full): course for full, course in pairs if full and course}

    def course(self, name: str) -> str | None:
        """The one course that goes by this name."""
        if (number := self.names.number(name)) != UNKNOWN:
            meant = {self.names.names[number]}
        else:
            meant = self._spellings.get(spelling(name), set()) if self._has_two_forms else set()
        if len(meant) != 1:
            return None
        self._is_full_form_used |= spelling(name) not in self._bare_spellings
        return next(iter(meant))

    def offering(self, label: str | None) -> Offering | None:
        """The one course or section that a form's label stands for."""
        if label is None:
            return None
        course = self.course(label)
        if course is not None and self.names.number(label) != UNKNOWN:
            return course, None
        # Digits alone would run together: 101 and section 1 is not 1011.
        meant = {} if label.isdigit() else self._labels.get(folded(label), {})
        if course is not None:
            of_other_courses = [offering for offering in meant if offering[0] != course]
            if of_other_courses:
                other = offering_name(*min(of_other_courses, key=str))
                raise InputError(f'"{label}" could be {course} or {other}. Write one of those.')
            return course, None
        if len(meant) == 1:
            self._titles_used.update(filter(None, meant.values()))
        with_key = {} if meant else self._by_key.get(compared(label), {})
        self._is_full_form_used |= bool(with_key)
        offerings = list(meant or with_key)
        return offerings[0] if len(offerings) == 1 else None

    def rewrite(self, table: Table) -> None:
        """Give another table the catalogue's names. Unknown ones stay, to be reported later."""
        is_number = "number" in table and "course" not in table
        self._is_full_form_used |= "section_id" in table and "course" not in table and not is_number
        if is_number:
            table.put("course", tidy(table["number"]))
        if not self._has_two_forms:
            return
        if "subject" in table:
            table.put("course", _joined(table["subject"], tidy(table["course"]), is_number))
        for column in (name for name in _NAMING if name in table):
            given = list(filter(None, pd.unique(table[column])))
            shared = [name for name in given if self._is_several(name)]
            names = {name: self.course(name) or name for name in given}
            _rename(table, column, names | dict.fromkeys(shared))
            if shared:
                table.refuse(self._which_subject(table, column, shared), column)

    def _is_several(self, name: str) -> bool:
        """Whether the name could mean several courses."""
        return self.course(name) is None and len(self._spellings.get(spelling(name), ())) > 1

    def _which_subject(self, table: Table, column: str, shared: list[str]) -> str:
        """The message for course numbers that several subjects use."""
        meant = sorted(self._spellings[spelling(shared[0])])
        subjects = {loose(name).rpartition(" ")[0] for name in self.names.names}
        remedy = f'Write the subject too, as in "{meant[0]}".'
        if column == "course":
            for unread in table.unread:
                if unread.texts and set(map(loose, unread.texts)) <= subjects:
                    mapping = setting(table.name, "subject", unread.header)
                    remedy = f'If "{unread.header}" is the subject, add {mapping}'
        return (
            f'{column} "{shared[0]}" could be {" or ".join(meant[:3])}; numbers that several '
            f"subjects use are {a_few(shared)}. {remedy}"
        )

    def shorten(self, tables: list[Table]) -> None:
        """Rename courses to their bare numbers, if those are unique and no table uses more.

        The results then use the bare numbers too. In any case, the subject and number columns are
        dropped.
        """
        bare = dict(zip(self._catalogue["course"], self._bare, strict=True))
        are_numbers_enough = len(set(bare.values())) == len(bare)
        if self._has_two_forms and not self._is_full_form_used and are_numbers_enough:
            for table in tables:
                for column in (name for name in _NAMING if name in table):
                    _rename(table, column, bare)
        for table in tables:
            for part in "subject", "number":
                table.columns.pop(part, None)


def _refuse_subjects_as_courses(catalogue: Table) -> None:
    """Refuse a column of courses that looks like subjects, since each has several numbers."""
    if "course" not in catalogue or "number" not in catalogue or "subject" in catalogue:
        return
    course, number = catalogue.raw["course"], catalogue.raw["number"]
    n_numbers = pd.Series(catalogue["number"]).groupby(catalogue["course"]).nunique()
    are_codes = all(re.fullmatch(r"[^\W\d]{2,6}", text) and text.isupper() for text in course.texts)
    if are_codes and (n_numbers > 1).any():
        raise InputError(
            f'"{course.header}" ({course.sample}) has several values of "{number.header}" for one '
            f"course. If it holds subjects, add {setting('courses', 'subject', course.header)} or "
            f"else {catalogue.options.ignoring('courses', number.header)}"
        )


def _rename(table: Table, column: str, names: Mapping[str, str | None]) -> None:
    code, distinct = pd.factorize(table[column])  # a blank has the code -1
    renamed = [names.get(name, name) for name in distinct]
    table.columns[column] = np.array([*renamed, None], object)[code]


def _one_spelling(names: NDArray[Any]) -> NDArray[Any]:
    """The names with one spelling for each, so that `ECON` and `Econ.` are one subject."""
    known = Names.merging(names, "")
    return np.array([*known.names, None], object)[known.numbers(names)]


def spelling(name: str) -> str:
    """A course's name without case or separators, so that `MATH 101` is `math-101`."""
    return re.sub(r"[\s_:-]+", "", loose(name))


def _joined(subjects: NDArray[Any], numbers: NDArray[Any], is_sure: bool = False) -> NDArray[Any]:
    """Each row's subject and number as one name, unless the number is a whole name already.

    Unless its header makes it sure that the column holds numbers, each must look like one.
    """
    pairs = list(zip(subjects.tolist(), numbers.tolist(), strict=True))
    names = {pair: _joined_name(*pair, is_sure) for pair in set(pairs)}
    return np.array([names[pair] for pair in pairs], object)


def _joined_name(subject: Any, number: Any, is_sure: bool) -> Any:
    """One row's name, as `_joined` makes it."""
    if pd.isna(number):
        return None
    is_bare = is_sure or _BARE_NUMBER.fullmatch(number)
    if is_bare and pd.notna(subject) and not loose(str(number)).startswith(loose(subject)):
        return f"{subject} {number}"
    return number


def _is_shared(bare: NDArray[Any], full: NDArray[Any]) -> bool:
    """Whether some number belongs to two subjects."""
    pairs = {
        (number, loose(full_name))
        for number, full_name in zip(bare, full, strict=True)
        if number != full_name
    }
    return len(pairs) > len({number for number, _ in pairs})
