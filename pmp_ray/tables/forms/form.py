"""Forms, which have one row a student, as one row for each student and course.

There are three layouts:

- *choices*: a column for each place in her order ("1st choice"), which holds a course;
- a *grid*: a column for each course ("Rank these [Art]"), which holds a place or a rating;
- a *list*: one column, which holds her courses in order ("Art;Band;Chess;").

A form may have *branches*: blocks of questions, of which each student sees one.

`priorities` may also have one row a course, whose choices are students.
"""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmp_ray.errors import InputError
from pmp_ray.tables.advice import setting
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.raw import Positions, RawColumn
from pmp_ray.tables.forms.answer_cells import LABELLED_NUMBER, AnswerCells, Recognise, place_in
from pmp_ray.tables.forms.direction import RANK_WORD, grid_column, stated_by
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import CHOICES, FORMS, ReadOptions, folded
from pmp_ray.tables.values.course_codes import Offering
from pmp_ray.tables.values.meanings import Meanings

_QUESTION_ENDS = re.compile(r" [-–] |[:?.] ?")
MOST_IN_TWO_BRANCHES = 0.2  # of those who answer a question: a few go back and change branch


class Answer(NamedTuple):
    """One column of a form. Either it stands for a course, or for a place, or it holds a list."""

    column: RawColumn
    offering: Offering | None = None
    question: str = ""  # the header, less the course
    place: int | None = None
    sections: RawColumn | None = None


class Form:
    """The columns of one form that hold its answers. It is false if there are none."""

    def __init__(
        self,
        name: str,
        columns: list[RawColumn],
        recognise: Recognise,
        labels: Meanings,
        options: ReadOptions,
        last_place: int,
    ) -> None:
        """Find the answers among `columns`. No rank in the form could be above `last_place`.

        `labels` has what the user says that some names of courses mean.
        """
        self._name, self._options = name, options
        self._columns, self._last_place = columns, last_place
        # The column for which the user has said what a grid's words are worth, if any.
        self._worded = next(
            (value for value in ("rank", FORMS[name]) if options.meanings(name, value)), None
        )
        marks = Meanings(options.meanings(name, self._worded or "rank"))
        self._cells = AnswerCells(recognise, labels, marks)
        named = self._named_choices()
        grid = [] if named else self._grid()
        self._in_grid = [answer.column for answer in grid]
        outside = [column for column in columns if column not in self._in_grid]
        # Beside a grid, "Why is that your first choice?" is prose even if it names a course.
        if grid:
            outside = list(filter(self._cells.holds_courses, outside))
        choices = named or self._choices(outside)
        has_choices = any(self._cells.names_any(answer.column) for answer in choices)
        self.answers = choices if has_choices else grid or choices or self._list()
        self.is_grid = self.answers is grid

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

    def has(self, column: RawColumn) -> bool:
        return column in self.columns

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
        elif place_in(header) is None or not self._cells.names_any(column):
            splits += [
                (header[: separator.start()], header[separator.end() :])
                for separator in _QUESTION_ENDS.finditer(header)
            ]
        for question, label in splits:
            if offering := self._cells.offering(label.strip()):
                return Answer(column, offering, question.strip())
        return None

    def _named_choices(self) -> list[Answer]:
        """The answers whose headers the user has listed as `choices`, the best first."""
        return [
            Answer(column, place=place)
            for place, header in enumerate(self._options.named(self._name, CHOICES), 1)
            for column in self._columns
            if folded(column.header) == folded(header)
        ]

    def _choices(self, columns: list[RawColumn]) -> list[Answer]:
        """The answers if the form has a column for each choice, first choice first."""
        by_place: dict[int, list[RawColumn]] = {}
        for column in columns:
            is_numbered = column.header.isdecimal() and self._cells.names_any(column)
            place = int(column.header) if is_numbered else place_in(column.header)
            if place is not None:
                by_place.setdefault(place, []).append(column)
        answers = []
        for place, candidates in sorted(by_place.items()):
            # "Why is this your first choice?" is not a choice.
            branches = (
                list(filter(self._cells.holds_courses, candidates))
                or list(filter(self._cells.names_any, candidates))
                or candidates[:1]
            )
            # A branch whose few answers are all misspelt is still one, so that they are reported.
            branches += [
                column
                for column in candidates
                if column not in branches
                and column.texts
                and "section" not in folded(column.header)
                if all(self._are_branches(column, branch) for branch in branches)
            ]
            for one, other in combinations(branches, 2):
                if not self._are_branches(one, other):
                    raise InputError(
                        f'"{one.header}" and "{other.header}" are both choice {place}. Number '
                        f"the choices in one order, or add {self._ignoring(self._own_name(other))}"
                    )
            sections = [
                column
                for column in candidates
                if "section" in folded(column.header) and column not in branches
            ]
            for number, column in enumerate(branches):
                its_sections = sections[number % len(sections)] if sections else None
                answers.append(Answer(column, place=place, sections=its_sections))
        return answers

    def _own_name(self, column: RawColumn) -> str:
        """The column's header, with a number if an earlier column has the same."""
        alike = [other for other in self._columns if folded(other.header) == folded(column.header)]
        return (
            f"{column.header} {alike.index(column) + 1}" if alike.index(column) else column.header
        )

    def _are_branches(self, one: RawColumn, other: RawColumn) -> bool:
        """Whether hardly anyone has answered both of two questions."""
        first, second = self._cells.is_answered(one), self._cells.is_answered(other)
        return bool((first & second).sum() <= MOST_IN_TWO_BRANCHES * min(first.sum(), second.sum()))

    def in_two_branches(self, keep: Positions) -> Iterator[tuple[int, str]]:
        """The rows that answer for one place or one course in two branches, with a message."""
        if self._named_choices():
            return
        alike: dict[object, list[RawColumn]] = {}
        for answer in self.answers:
            alike.setdefault((answer.offering, answer.place), []).append(answer.column)
        for columns in alike.values():
            for one, other in combinations(columns, 2):
                differ = one.each(self._cells.mark) != other.each(self._cells.mark)
                both = self._cells.is_answered(one) & self._cells.is_answered(other) & differ
                for row in np.intersect1d(np.flatnonzero(both), keep).tolist():
                    yield row, f'it answers both "{one.header}" and "{other.header}"; keep one.'

    def ask_for_choices(self, students: RawColumn | None) -> None:
        """Refuse a table in which some columns hold courses, but no header says in what order."""
        headers = [column.header for column in self._columns if self._cells.holds_courses(column)]
        if not headers:
            return
        if all(re.search(r"\d", header) for header in headers):
            headers.sort(key=lambda header: int(re.findall(r"\d+", header)[0]))
        quoted = a_few([f'"{header}"' for header in headers])
        remedy = f"If those are her choices, put the best first in {self._as_choices(headers)}"
        if len(headers) == 1 and (students is None or len(students.texts) < len(students.code)):
            course = setting(self._name, "course", headers[0])
            remedy += f" and if it has a row for each student and course, {course}"
        raise InputError(
            f"it has courses under {quoted}, but no header says in what order. {remedy}"
        )

    def _as_choices(self, headers: list[str]) -> str:
        return setting(self._name, CHOICES, *headers)

    def _list(self) -> list[Answer]:
        """The one answer if the form has a column with her courses in order."""
        mapped = self._options.mapped(self._name).get("rank")
        for column in self._columns:
            if any(len(self._cells.parts(cell)) > 1 for cell in column.distinct):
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

    def strays(self, others: list[RawColumn]) -> dict[str, str]:
        """A message for each of the other columns that seems to be an answer too, by header."""
        causes, unplaced = {}, []
        for column in others:
            if not column.texts or is_about_her(column.header):
                continue
            if self.is_grid and self._fits_the_grid(column):
                causes[column.header] = "names no course of the catalogue. Correct it,"
            elif column in self._in_grid:
                causes[column.header] = "is about a course, beside her choices. Keep one question,"
            elif self._cells.holds_courses(column):
                unplaced.append(column.header)
        mapping = "Ask for it in the same question,"
        if self.answers[0].place is not None:
            choices = [*(answer.column.header for answer in self.answers), *unplaced]
            mapping = f"If it comes after her other choices, add {self._as_choices(choices)}"
        causes |= dict.fromkeys(unplaced, f"holds courses, with no place in her order. {mapping}")
        remedy = self._ignoring(*causes)
        return {
            header: f'the column "{header}" {cause} or add {remedy}'
            for header, cause in causes.items()
        }

    def _fits_the_grid(self, column: RawColumn) -> bool:
        """Whether the column looks like one of the grid's, by its header or its cells."""
        questions = tuple(answer.question for answer in self.answers if answer.question)
        is_marks = all(
            re.fullmatch(r"-?[\d.,]+", str(self._cells.mark(text) or 0)) for text in column.texts
        )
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
            frame = frame.drop_duplicates(["row", "course", "section"])  # from two branches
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
            marks = zip(keep.tolist(), column.each(self._cells.mark), strict=True)
            rows = [(row, *answer.offering, mark) for row, mark in marks if mark is not None]
        else:
            named = column.each(self._cells.offerings)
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

    def _refuse_two_questions(self) -> None:
        """Refuse a grid that has two columns about one course."""
        seen: dict[Offering | None, list[Answer]] = {}
        for answer in self.answers:
            earlier = seen.setdefault(answer.offering, [])
            for first in earlier:
                if not self._are_branches(first.column, answer.column):
                    is_another = answer.question and answer.question != first.question
                    other = answer.question if is_another else self._own_name(answer.column)
                    raise InputError(
                        f'"{first.column.header}" and "{answer.column.header}" are about the same '
                        f"course. To leave out the second, add {self._ignoring(other)}"
                    )
            earlier.append(answer)

    def _grid_value(self, keep: Positions, frame: pd.DataFrame) -> str:
        """Our column for the grid's cells: `rank`, or the one in which larger is better."""
        if self._worded is not None:
            return self._worded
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
        if not any(re.search(r"\d", str(mark)) for mark in frame["value"]):
            return FORMS[self._name]  # its words are then asked about, one by one
        question = None if any(map(LABELLED_NUMBER.fullmatch, texts[first])) else first
        marks = frame["value"].to_numpy()
        return grid_column(self._name, question, marks, self._last_place, self._options)


def is_about_her(header: str) -> bool:
    """Whether it is a header of the students table, such as Year or Major."""
    return any(folded(header) in headers for headers in ReadOptions().headers("students").values())
