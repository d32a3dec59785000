"""`notices.csv`: a row for each student with all that she is to be told, for a mail merge."""

from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Bools
from pmp_ray.market.sections import course_names
from pmp_ray.tables.build.reading import Reading
from pmp_ray.term.meeting_words import meetings_in_words
from pmp_ray.university.term import Term

MOST_REASONS = 20  # in one notice; explanations.csv has them all
PLAY_MONEY = "Prices and budgets are play money: they only ration seats, and no real money is owed."
_HOW = {"assigned": "assigned to you", "fill": "chosen for you"}
_NO_QUEUE = "A waiting list is no queue: a freed seat may go to someone behind you."
_SET_ASIDE = "Your form could not be read, and was set aside."
_NO_FORM = "We have no choices from you."


def notices(
    term: Term,
    reading: Reading,
    seats: pd.DataFrame,
    explanations: pd.DataFrame,
    waitlists: pd.DataFrame,
    lists_nothing: Bools,
) -> pd.DataFrame:
    """student, any email, schedule, reasons, waiting_lists, note"""
    students = pd.Index(term.students, dtype=object)

    def by_student(rows: pd.DataFrame, texts: Any, separator: str) -> "pd.Series[str]":
        joined: dict[str, list[str]] = {student: [] for student in students}
        for student, text in zip(rows["student"].tolist(), texts, strict=True):
            joined[student].append(text)
        return pd.Series([separator.join(texts) for texts in joined.values()], students, object)

    schedule = by_student(seats, _seats_in_words(term, reading, seats), "; ")
    places = zip(course_names(waitlists), waitlists["position"].tolist(), strict=True)
    waiting = by_student(waitlists, [f"{name} (place {place})" for name, place in places], "; ")
    told, n_untold = _most_pressing(explanations)
    details = zip(course_names(told), told["detail"].tolist(), strict=True)
    reasons = by_student(told, [f"{name}: {detail}" for name, detail in details], " ")
    untold = " Ask us about the " + n_untold.astype(str) + " other courses on your list."
    reasons += untold.astype(object).reindex(students, fill_value="")
    is_set_aside = students.isin(reading.set_aside.get("student", []))
    notes = {
        _SET_ASIDE: is_set_aside,
        _NO_FORM: lists_nothing & ~is_set_aside,
        PLAY_MONEY: reasons.str.contains("budget").to_numpy(bool),
        _NO_QUEUE: (waiting != "").to_numpy(),
    }
    applies = np.column_stack(list(notes.values()))
    frame = pd.DataFrame({"student": students, **reading.student_labels})
    return frame.assign(
        schedule=schedule.replace("", "No courses.").to_numpy(),
        reasons=reasons.to_numpy(),
        waiting_lists=waiting.to_numpy(),
        note=[" ".join(np.array(list(notes))[row]) for row in applies],
    )


def _seats_in_words(term: Term, reading: Reading, seats: pd.DataFrame) -> list[str]:
    """Each seat's section, with its key, its times and how she came by it."""
    labels, about = reading.section_labels, {}
    for section, name in enumerate(term.offering_names[: term.n_sections]):
        key = labels["section_id"][section] if "section_id" in labels else None
        slot = labels["slot"][section] if "slot" in labels else None
        times = meetings_in_words(term.catalogue, section)
        about[name] = [key and f"no. {key}", times, slot and f"slot {slot}"]
    hows = seats["how"].tolist() if "how" in seats else ["market"] * len(seats)
    texts = []
    for name, how in zip(course_names(seats), hows, strict=True):
        details = ", ".join(filter(None, [*about[name], _HOW.get(how)]))
        texts.append(f"{name} ({details})" if details else name)
    return texts


def _most_pressing(explanations: pd.DataFrame) -> tuple[pd.DataFrame, "pd.Series[int]"]:
    """The reasons to tell, those for preferred courses first; and how many more each has."""
    ordered = explanations.sort_values("preferred", ascending=False, kind="stable")
    is_told = ordered.groupby("student", sort=False).cumcount() < MOST_REASONS
    return ordered[is_told], ordered["student"][~is_told].value_counts()
