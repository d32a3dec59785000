"""Checking the numbers that a user gives for each student, course or entry.

Kernels check no bounds, so nothing of the wrong length or out of range may pass.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, ints
from pmp_ray.errors import InputError

LARGEST_COUNT = 1_000_000_000


class Subjects(NamedTuple):
    """What a list of numbers is about."""

    noun: str  # such as "student"
    size: int
    describe: Callable[[int], str]  # one of them, by its place
    names: Sequence[str] = ()  # by which a Series may be indexed

    @classmethod
    def named(cls, noun: str, names: Sequence[str]) -> "Subjects":
        return cls(noun, len(names), lambda place: f'{noun} "{names[place]}"', names)


def finite_numbers(values: Any, subjects: Subjects, what: str) -> Floats:
    """A new array with one finite number for each subject. `what` names the values in an error.

    A pandas Series is matched by its index.
    """
    values = in_order(values, subjects, what)
    try:
        if np.ma.isMA(values):
            array = np.ma.filled(values.astype(float), np.nan)
        else:
            array = np.array(values)
    except ValueError:
        array = np.array(None)  # lists of unequal lengths
    if array.shape != (subjects.size,):
        found = f"has the shape {array.shape}" if array.ndim else f"is {_shown(values)}"
        raise InputError(
            f"{what} {found}; expected {subjects.size:,} numbers, one for each {subjects.noun}."
        )
    if array.dtype.kind in "biuf":
        numbers = array.astype(np.float64)
    else:
        numbers = np.array([_as_number(value) for value in array], np.float64)
    wrong = np.flatnonzero(~np.isfinite(numbers))
    if len(wrong):
        raise InputError(
            f"{what} is {_shown(array[wrong[0]])} for {subjects.describe(int(wrong[0]))}; "
            "expected a finite number."
        )
    return numbers


def counts(values: Any, subjects: Subjects, what: str, most: int = LARGEST_COUNT) -> Ints:
    """A new array with one whole number, from 0 to `most`, for each subject."""
    numbers = finite_numbers(values, subjects, what)
    wrong = np.flatnonzero((numbers < 0) | (numbers > most) | (numbers % 1 != 0))
    if len(wrong):
        raise InputError(
            f"{what} is {numbers[wrong[0]]:g} for {subjects.describe(int(wrong[0]))}; expected a "
            f"whole number from 0 to {most:,}."
        )
    return ints(numbers)


def in_order(values: Any, subjects: Subjects, what: str) -> Any:
    """A pandas Series' values in the subjects' order, by its index. Anything else is left as it is.

    An index of 0, 1, 2, … could be her table's rows, identifiers, or the market's own numbers.
    So it is taken only where the subjects have no names, or are named by those numbers in order.
    """
    if not hasattr(values, "reindex") or values.ndim != 1:
        return values
    index, places = values.index, range(subjects.size)
    is_numbered = index.dtype.kind in "iu"
    if is_numbered and not subjects.names and len(values) != subjects.size:
        return values.to_numpy()  # its length is the fault to report
    if not subjects.names:
        labels: Sequence[Any] = places
    else:
        labels = list(subjects.names)
        is_ambiguous = is_numbered and index.isin(places).all() and labels != list(map(str, places))
        index = index[:0] if is_ambiguous else index.astype(str)
    if len(index) < len(values) or not index.is_unique or not index.isin(labels).all():
        by_name = (
            f"Index it by the {subjects.noun}s' names, as text; or if" if subjects.names else "If"
        )
        raise InputError(
            f"{what} is a Series whose index does not name each {subjects.noun} once. {by_name} it "
            "is in the market's order, which is not your table's, add .to_numpy()."
        )
    return values.set_axis(index).reindex(labels).to_numpy()


def _as_number(value: Any) -> float:
    """The value as a float if it is a number, and NaN if it is anything else, such as text."""
    is_number = isinstance(value, int | float | np.bool_ | np.integer | np.floating)
    return float(value) if is_number else np.nan


def _shown(value: Any) -> str:
    """How an error message refers to a value: by itself if it is short, and else by its type."""
    is_short = value is None or isinstance(value, int | float | str | np.generic)
    if isinstance(value, str):
        return f'the text "{value[:40]}"'
    return str(value) if is_short else f"a {type(value).__name__}"
