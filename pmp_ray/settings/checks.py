"""The checks that settings are declared with."""

import codecs
from collections.abc import Mapping
from functools import partial
from typing import Any

from pmp_ray.errors import InputError, check_choice, check_number, check_whole
from pmp_ray.settings.declare import ValueCheck


def whole(least: int, most: int | None = None) -> ValueCheck:
    """A check for a whole number from `least` to `most`."""
    return partial(check_whole, least=least, most=most)


def number(least: float, most: float) -> ValueCheck:
    """A check for a number from `least` to `most`."""
    return partial(check_number, least=least, most=most)


def one_of(*words: str) -> ValueCheck:
    return partial(check_choice, known=words)


def flag_or(word: str) -> ValueCheck:
    """A check for true, false or this word."""

    def check(key: str, value: Any) -> None:
        if not isinstance(value, bool) and value != word:
            raise InputError(f"{key} is {value!r}; expected true, false or {word}.")

    return check


def or_null(check: ValueCheck) -> ValueCheck:
    """The same check, for a setting that may also be null."""

    def check_unless_null(key: str, value: Any) -> None:
        if value is not None:
            check(key, value)

    return check_unless_null


def path(key: str, value: Any) -> None:
    if not isinstance(value, str) or not value:
        raise InputError(f"{key} is {value!r}; expected a path.")


def path_or_tables(key: str, value: Any) -> None:
    """Accept a path, or DataFrames by name, which the library takes in place of a folder."""
    if not isinstance(value, Mapping):
        path(key, value)


def header(key: str, value: Any) -> None:
    """Accept a word or a column's header. A leading minus does not reverse it, and is refused."""
    if not isinstance(value, str) or not value:
        raise InputError(f"{key} is {value!r}; expected one word, or the header of a column.")
    if value.startswith("-"):
        raise InputError(
            f"{key} is {value!r}, but the largest number always goes first. To reverse the order, "
            "add a column with the numbers negated."
        )


def encoding(key: str, value: Any) -> None:
    try:
        codecs.lookup(str(value or "utf-8"))
    except LookupError:
        raise InputError(f'{key}: "{value}" is unknown. Try cp1252 or cp1250.') from None


def nested(example: str) -> ValueCheck:
    """A check for a dictionary of dictionaries. Its error shows `example` as how to write one."""

    def check_nested(key: str, value: Any) -> None:
        is_nested = isinstance(value, Mapping) and all(
            isinstance(inner, Mapping) for inner in value.values()
        )
        if not is_nested:
            raise InputError(f"{key}: write each as +{key}.{example}.")

    return check_nested


def meanings(key: str, value: Any) -> None:
    """Accept {table: {column: {a text: one value}}}."""
    example = "TABLE.COLUMN.TEXT=VALUE"
    nested(example)(key, value)
    for columns in value.values():
        nested(example)(key, columns)
        meant = [meaning for texts in columns.values() for meaning in texts.values()]
        if any(isinstance(meaning, Mapping | list) for meaning in meant):
            raise InputError(f"{key}: a text means one value; write a list as text, in quotes.")


def looked_up(key: str, value: Any) -> None:
    """Accept anything. A name, such as a mechanism's, is checked where it is looked up."""
