"""Forms, which have one row a student, as one row for each student and course.

There are three layouts:

- *choices*: a column for each place in her order ("1st choice"), which holds a course;
- a *grid*: a column for each course ("Rank these [Art]"), which holds a place or a rating;
- a *list*: one column, which holds her courses in order ("Art;Band;Chess;").

`priorities` may also have one row a course, whose choices are students.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.errors import InputError
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import Positions, RawColumn
from pmp_ray.tables.forms.direction import RANK_WORD, grid_column, stated_by
from pmp_ray.tables.schema import ReadOptions, folded, setting
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.course_codes import Offering

# From a label on a form to what it names, or None if it names nothing.
Recognise = Callable[[str | None], Offering | None]

_NOUN = "choice|preference|pref|pick|option|priority|rank|wish|request|selection|elective|course"
_NTH = rf"\d+(?:st|nd|rd|th)|{'|'.join(cells.ORDINALS)}"
_PLACE_ALONE = re.compile(rf"({_NTH})|#(\d+)")
_PLACE = re.compile(
    rf"\b({_NTH})[ -]*(?:\w+ )??(?:{_NOUN})\b|\b(?:{_NOUN})[ #.:-]*(?:no\.? ?|number )?(\d+)\b"
)
_NOTHING = re.compile(
    r"n/?a|none|no|-+|—|no (preference|choice|answer)|not (interested|ranked|applicable)"
    r"|(would|will|do) not (take|want)( it)?|unranked"
)
_LABELLED_NUMBER = re.compile(r"(-?\d+) ?[-–=(:] ?[^\d]+")  # "5 - Love it"
_QUESTION_ENDS = re.compile(r" [-–] |[:?.] ?")
_CARDINALS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


class Answer(NamedTuple):
    """One column of a form. Either it stands for a course, or for a place, or it holds a list."""

    column: RawColumn
    offering: Offering | None = None
    question: str = ""  # the header, less the course
    place: int | None = None
    sections: RawColumn | None = None


def place_in(text: str | None) -> int | None:
    """The place in an order that a header or a cell names.

    >>> [place_in(text) for text in ("Your 2nd choice?", "choice_3", "First", "First name")]
    [2, 3, 1, None]
    """
    words = (text or "").casefold().replace("_", " ")
    words = re.sub(r"\btop (?=choice|pref|pick)", "first ", words)
    for number, word in enumerate(_CARDINALS, 1):
        words = re.sub(rf"\b({_NOUN}) {word}$", rf"\1 {number}", words)
    last_part = re.split(r"\[| - |: ", words.rstrip("]"))[-1]
    found = _PLACE_ALONE.fullmatch(last_part) or _PLACE.search(last_part) or _PLACE.search(words)
    if found is None:
        return None
    word = found[1] or found[2]
    if word in cells.ORDINALS:
        return cells.ORDINALS.index(word) + 1
    return int(re.sub(r"\D", "", word))


class Form:
    """The columns of one form that hold its answers. It is false if there are none."""

    def __init__(
        self,
        name: str,
        columns: list[RawColumn],
        recognise: Recognise,
        options: ReadOptions,
        last_place: int,
    ) -> None:
        """Find the answers among `columns`. No rank in the form could be above `last_place`."""
        self._name, self._recognise, self._options = name, recognise, options
        self._columns, self._last_place = columns, last_place
        grid = self._grid()
        in_grid = [answer.column for answer in grid]
        choices = self._choices([column for column in columns if column not in in_grid])
        has_choices = any(self._names_any(answer.column) for answer in choices)
        self.answers = choices if has_choices else grid or choices or self._list()
        self.is_grid = self.answers is grid
        self._in_grid = in_grid

    def __bool__(self) -> bool:
        return bool(self.answers)

    @property
    def columns(self) -> list[RawColumn]:
        return [
            column
            for answer in self.answers
            for column in (answer.column, answer.sections)
            if column
        ]

    def _names_any(self, column: RawColumn) -> bool:
        """Whether any cell of the column names a course."""
        return any(self._recognise(part) for text in column.texts for part in self._parts(text))

    def _parts(self, cell: str | None) -> list[str]:
        """The courses in one cell. Tick boxes put commas or semicolons between theirs."""
        if cell is None or self._recognise(cell):
            return [cell] if cell else []
        for separator in ";", ",":
            parts = [part.strip() for part in cell.split(separator) if part.strip()]
            if any(map(self._recognise, parts)):
                return parts
        return [] if _NOTHING.fullmatch(cell.casefold()) else [cell]

    def _grid(self) -> list[Answer]:
        """The answers if the form is a grid: the columns whose headers name a course."""
        answers = filter(None, map(self._about_a_course, self._columns))
        return [
            answer
            for answer in answers
            if not self._options.is_ignored(self._name, answer.question)
        ]

    def _about_a_course(self, column: RawColumn) -> Answer | None:
        """The column as an answer in a grid, or None if its header names no course."""
        header = column.header
        splits = [("", header)]
        if header.endswith("]") and "[" in header:
            question, _, label = header[:-1].partition("[")
            splits.append((question, label))
        elif place_in(header) is None or not self._names_any(column):
            splits += [
                (header[: separator.start()], header[separator.end() :])
                for separator in _QUESTION_ENDS.finditer(header)
            ]
        for question, label in splits:
            if offering := self._recognise(label.strip()):
                return Answer(column, offering, question.strip())
        return None

    def _choices(self, columns: list[RawColumn]) -> list[Answer]:
        """The answers if the form has a column for each choice, first choice first."""
        by_place: dict[int, list[RawColumn]] = {}
        for column in columns:
            is_numbered = column.header.isdecimal() and self._names_any(column)
            place = int(column.header) if is_numbered else place_in(column.header)
            if place is not None:
                by_place.setdefault(place, []).append(column)
        answers = []
        for place, candidates in sorted(by_place.items()):
            sections = next(
                (column for column in candidates if "section" in folded(column.header)), None
            )
            # "Why is this your first choice?" is not a choice.
            first, *others = [
                column for column in candidates if self._names_any(column)
            ] or candidates[:1]
            if others:
                raise InputError(
                    f'"{first.header}" and "{others[0].header}" are both choice {place}. Number '
                    f"the choices in one order, or add {self._ignoring(others[0].header)}"
                )
            answers.append(
                Answer(first, place=place, sections=None if sections is first else sections)
            )
        return answers

    def _list(self) -> list[Answer]:
        """The one answer if the form has a column with her courses in order."""
        mapped = self._options.mapped(self._name).get("rank")
        for column in self._columns:
            if any(len(self._parts(cells.lines(cell))) > 1 for cell in column.distinct):
                if mapped == folded(column.header) or (
                    RANK_WORD.search(column.header) and not mapped
                ):
                    return [Answer(column)]
                if not mapped:
                    raise InputError(
                        f'"{column.header}" holds lists of courses, but does not say that they '
                        "are in order. If each list has her best first, add "
                        f"{setting(self._name, 'rank', column.header)}"
                    )
        return []

    def _ignoring(self, *headers: str) -> str:
        return self._options.ignoring(self._name, *headers)

    def strays(self, others: list[RawColumn]) -> list[str]:
        """A message for each of the other columns that seems to be an answer too."""
        causes = {}
        for column in (
            other for other in others if other.texts and not _is_about_her(other.header)
        ):
            if self.is_grid and self._fits_the_grid(column):
                causes[column.header] = "names no course of the catalogue. Correct it"
            elif column in self._in_grid:
                causes[column.header] = "is about a course, beside her choices. Keep one question"
            elif self._holds_courses(column):
                causes[column.header] = (
                    "holds courses, with no place in her order. Number it as a choice"
                )
        remedy = self._ignoring(*causes)
        return [
            f'the column "{header}" {cause}, or add {remedy}' for header, cause in causes.items()
        ]

    def _holds_courses(self, column: RawColumn) -> bool:
        """Whether most of what the column holds are names of courses."""
        parts = [part for text in column.texts for part in self._parts(text)]
        n_courses = sum(not part.isdigit() and bool(self._recognise(part)) for part in parts)
        return 2 * n_courses > len(parts)

    def _fits_the_grid(self, column: RawColumn) -> bool:
        """Whether the column looks like one of the grid's, by its header or its cells."""
        questions = tuple(answer.question for answer in self.answers if answer.question)
        is_marks = all(re.fullmatch(r"-?[\d.,]+", str(_mark(text) or 0)) for text in column.texts)
        question = column.header.partition("[")[0]
        if self._options.is_ignored(self._name, question):
            return False
        is_alike = not questions or column.header.endswith("]")
        return column.header.startswith(questions) or (is_marks and is_alike)

    def rows(self, keep: Positions) -> tuple[Positions, dict[str, RawColumn]]:
        """For each answer in these rows, the row that it is in; and its course and its value."""
        found = [self._answered(answer, keep) for answer in self.answers]
        frame = pd.concat(found).sort_values("row", kind="stable")
        first, last = self.answers[0].column.header, self.answers[-1].column.header
        header = first if first == last else f"{first} … {last}"
        value = "rank"
        if self.is_grid:
            self._refuse_two_questions()
            value = self._grid_value(keep, frame)
        else:
            # One who names a course twice has it at its better place.
            frame = frame.drop_duplicates(["row", "course", "section"])
        names = {"course": "course", "section": "section", value: "value"}
        columns = {
            name: RawColumn.of(header, frame[frame_column].tolist())
            for name, frame_column in names.items()
        }
        if frame["section"].isna().all():
            del columns["section"]
        return frame["row"].to_numpy(np.intp), columns

    def _answered(self, answer: Answer, keep: Positions) -> pd.DataFrame:
        """One column's answers in the rows to `keep`, as (row, course, section, value)."""
        column = answer.column.take(keep)
        rows = []
        if answer.offering is not None:
            marks = zip(keep.tolist(), column.each(_mark), strict=True)
            rows = [(row, *answer.offering, mark) for row, mark in marks if mark is not None]
        else:
            named = column.each(self._offerings)
            sections = (
                answer.sections.each(cell_text.text)[keep]
                if answer.sections
                else [None] * len(keep)
            )
            for row, offerings, given in zip(keep.tolist(), named, sections, strict=True):
                rows += [
                    (row, course, section or given, place if answer.place is None else answer.place)
                    for place, (course, section) in enumerate(offerings, 1)
                ]
        return pd.DataFrame(rows, columns=["row", "course", "section", "value"], dtype=object)

    def _offerings(self, cell: Any) -> list[tuple[Any, str | None]]:
        """The course and section of each choice in a cell.

        What is not recognised stays as it is, to be reported with a suggestion.
        """
        if isinstance(cell, cell_text.NoValue):
            return [(cell, None)]
        return [self._recognise(part) or (part, None) for part in self._parts(cells.lines(cell))]

    def _refuse_two_questions(self) -> None:
        """Refuse a grid that has two columns about one course."""
        seen: dict[Offering | None, Answer] = {}
        for answer in self.answers:
            first = seen.setdefault(answer.offering, answer)
            if first is not answer:
                other = answer.question or answer.column.header
                raise InputError(
                    f'"{first.column.header}" and "{answer.column.header}" are about the same '
                    f"course. To leave out the second, add {self._ignoring(other)}"
                )

    def _grid_value(self, keep: Positions, frame: pd.DataFrame) -> str:
        """Our column for the grid's cells: `rank`, or the one in which larger is better."""
        texts: dict[str, list[str]] = {}
        for answer in self.answers:
            texts.setdefault(answer.question, []).extend(answer.column.take(keep).texts)
        stated = {
            question: "rank" if any(map(place_in, replies)) else stated_by(question, self._name)
            for question, replies in texts.items()
            if replies
        }
        first, *others = stated or [""]
        other = next((question for question in others if stated[question] != stated[first]), None)
        if other:
            raise InputError(
                f'the questions "{first}" and "{other}" are not on one scale. To leave out the '
                f"second, add {self._ignoring(other)}"
            )
        if frame.empty or any(map(place_in, texts[first])):
            return "rank"
        question = None if any(map(_LABELLED_NUMBER.fullmatch, texts[first])) else first
        marks = frame["value"].to_numpy()
        return grid_column(self._name, question, marks, self._last_place, self._options)


def _mark(cell: Any) -> Any:
    """A grid's cell as a number, as far as that is plain. None is no answer."""
    if not isinstance(cell, str):
        return cell
    if (text := cell_text.text(cell)) is None or _NOTHING.fullmatch(text.casefold()):
        return None
    labelled = _LABELLED_NUMBER.fullmatch(text)
    return place_in(text) or (labelled[1] if labelled else text)


def _is_about_her(header: str) -> bool:
    """Whether it is a header of the students table, such as Year or Major."""
    return any(folded(header) in headers for headers in ReadOptions().headers("students").values())
