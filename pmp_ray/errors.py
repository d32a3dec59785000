"""The errors that pmp-ray raises on purpose."""

import difflib
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple


class PmpRayError(Exception):
    """Base of every error whose message is written for the user."""

    exit_status = 1


class Problem(NamedTuple):
    """One thing that is wrong with the input. What does not apply is None."""

    place: str | None  # the file, sheet or DataFrame
    row: int | None
    column: str | None  # by its name in docs/formats.md
    message: str


class InputError(PmpRayError, ValueError):
    """Bad input or configuration. The message names the place, the cause and the remedy."""

    exit_status = 2

    @cached_property
    def problems(self) -> list[Problem]:
        """Every problem as a record, also those that the message only counts."""
        return [Problem(None, None, None, str(self))]


class TablesError(InputError):
    """Problems in the tables themselves, which the settings of reading may mend."""


class RunError(PmpRayError):
    """Valid work that could not be finished."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known word, or nothing if none is close."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f' Did you mean "{by_folded[close[0]]}"?' if close else ""


def check_choice(key: str, value: object, known: Iterable[str]) -> None:
    """Refuse a setting that is not one of the `known` words."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise InputError(
            f'{key}: "{value}" is unknown.{did_you_mean(str(value), names)} '
            f"Choose from {', '.join(names)}."
        )


def check_flag(key: str, value: object) -> None:
    """Refuse a setting that is neither true nor false."""
    if not isinstance(value, bool):
        raise InputError(f"{key} is {value!r}; expected true or false.")


def check_whole(key: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse a setting that is not a whole number in the range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int)
        or value < least
        or (most is not None and value > most)
    ):
        span = f"{least} or more" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{key} is {value!r}; expected a whole number, {span}.")


def check_number(key: str, value: object, least: float, most: float) -> None:
    """Refuse a setting that is not a number in the range."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise InputError(f"{key} is {value!r}; expected a number from {least:g} to {most:g}.")


def check_format(place: str, found: object, known: int) -> None:
    """Refuse a stored file whose format version this release cannot read."""
    if not isinstance(found, int):
        raise InputError(f"{place} is damaged: it has no format version. Restore it from a copy.")
    if found > known:
        raise InputError(
            f"{place} has format version {found}, which is newer than this pmp-ray reads "
            f"({known}). Upgrade pmp-ray."
        )
