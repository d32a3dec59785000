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

    >>> [place_in(own) for own in ("Your 2nd choice?", "choice_3", "First", "First name")]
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
    return (
        cells.ORDINALS.index(word) + 1 if word in cells.ORDINALS else int(re.sub(r"\D", "", word))
    )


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
        """No rank in it could be above `last_place`."""
        self._name, self._recognise, self._options = name, recognise, options
        self._columns, self._last_place = columns, last_place
        grid = self._grid()
        in_grid = [answer.column for answer in grid]
        choices = self._choices([own for own in columns if own not in in_grid])
        has_choices = any(self._names_any(answer.column) for answer in choices)
        self.answers = choices if has_choices else grid or choices or self._list()
        self.is_grid, self._in_grid = self.answers is grid, in_grid

    def __bool__(self) -> bool:
        return bool(self.answers)

    @property
    def columns(self) -> list[RawColumn]:
        return [own for answer in self.answers for own in (answer.column, answer.sections) if own]

    def _names_any(self, column: RawColumn) -> bool:
        return any(self._recognise(part) for own in column.texts for part in self._parts(own))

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
        answers = filter(None, map(self._about_a_course, self._columns))
        return [own for own in answers if not self._options.is_ignored(self._name, own.question)]

    def _about_a_course(self, column: RawColumn) -> Answer | None:
        header = column.header
        splits = [("", header)]
        if header.endswith("]") and "[" in header:
            question, _, label = header[:-1].partition("[")
            splits.append((question, label))
        elif place_in(header) is None or not self._names_any(column):
            splits += [
                (header[: own.start()], header[own.end() :])
                for own in _QUESTION_ENDS.finditer(header)
            ]
        for question, label in splits:
            if offering := self._recognise(label.strip()):
                return Answer(column, offering, question.strip())
        return None

    def _choices(self, columns: list[RawColumn]) -> list[Answer]:
        by_place: dict[int, list[RawColumn]] = {}
        for column in columns:
            is_numbered = column.header.isdecimal() and self._names_any(column)
            if (
                place := int(column.header) if is_numbered else place_in(column.header)
            ) is not None:
                by_place.setdefault(place, []).append(column)
        answers = []
        for place, own in sorted(by_place.items()):
            sections = next((one for one in own if "section" in folded(one.header)), None)
            # "Why is this your first choice?" is not a choice.
            first, *others = [one for one in own if self._names_any(one)] or own[:1]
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
        mapped = self._options.mapped(self._name).get("rank")
        for column in self._columns:
            if any(len(self._parts(cells.lines(own))) > 1 for own in column.distinct):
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
        for column in (own for own in others if own.texts and not _is_about_her(own.header)):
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
        parts = [part for own in column.texts for part in self._parts(own)]
        return 2 * sum(not own.isdigit() and bool(self._recognise(own)) for own in parts) > len(
            parts
        )

    def _fits_the_grid(self, column: RawColumn) -> bool:
        questions = tuple(answer.question for answer in self.answers if answer.question)
        is_marks = all(re.fullmatch(r"-?[\d.,]+", str(_mark(own) or 0)) for own in column.texts)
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
        columns = {name: RawColumn.of(header, frame[own].tolist()) for name, own in names.items()}
        if frame["section"].isna().all():
            del columns["section"]
        return frame["row"].to_numpy(np.intp), columns

    def _answered(self, answer: Answer, keep: Positions) -> pd.DataFrame:
        column, rows = answer.column.take(keep), []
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
        """What is not recognised stays as it is, to be reported with a suggestion."""
        if isinstance(cell, cell_text.NoValue):
            return [(cell, None)]
        return [self._recognise(part) or (part, None) for part in self._parts(cells.lines(cell))]

    def _refuse_two_questions(self) -> None:
        seen: dict[Offering | None, Answer] = {}
        for answer in self.answers:
            if (first := seen.setdefault(answer.offering, answer)) is not answer:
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
            question: "rank" if any(map(place_in, own)) else stated_by(question, self._name)
            for question, own in texts.items()
            if own
        }
        first, *others = stated or [""]
        if other := next((own for own in others if stated[own] != stated[first]), None):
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
    return any(folded(header) in own for own in ReadOptions().headers("students").values())
