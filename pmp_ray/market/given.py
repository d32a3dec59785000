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

    A pandas Series is matched by its index, which may hold names or places.
    """
    if hasattr(values, "reindex") and values.ndim == 1:
        values = _in_order(values, subjects, what)
    try:
        array = (
            np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else np.array(values)
        )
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


def _in_order(series: Any, subjects: Subjects, what: str) -> Any:
    """The Series' values in the subjects' order."""
    index = series.index
    by_place = index.dtype.kind in "iu"
    labels = range(subjects.size) if by_place else subjects.names
    if by_place and len(series) != subjects.size:
        return series.to_numpy()  # its length is the fault to report
    if not index.is_unique or not index.isin(labels).all():
        raise InputError(
            f"{what} is a Series whose index does not name each {subjects.noun} once. If its "
            "values are in the right order, add .to_numpy()."
        )
    return series.reindex(labels).to_numpy()


def _as_number(value: Any) -> float:
    """NaN for anything else, such as text."""
    is_number = isinstance(value, int | float | np.bool_ | np.integer | np.floating)
    return float(value) if is_number else np.nan


def _shown(value: Any) -> str:
    is_short = value is None or isinstance(value, int | float | str | np.generic)
    if isinstance(value, str):
        return f'the text "{value[:40]}"'
    return str(value) if is_short else f"a {type(value).__name__}"
