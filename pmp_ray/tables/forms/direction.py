"""Which end is best. It is read from a header, or asked, and never guessed."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmp_ray.arrays import Bools
from pmp_ray.errors import InputError
from pmp_ray.tables.advice import setting
from pmp_ray.tables.schema import FORMS, ReadOptions, folded
from pmp_ray.tables.values.table import Table

RANK_WORD = re.compile(r"(?i)\brank|order of pref|preference order")
_RATING_WORD = re.compile(r"(?i)\b(rat(e|ings?)|scor(e|es|ing)|points?|bids?|stars?)\b")
# "From 1 (least) to 5" and "higher is better" may turn either word round.
_OWN_SCALE = re.compile(r"(?i)\d|\b(one|best|better|worst|least|(high|low|larg|small)(er|est)?)\b")
_NUMBER = re.compile(r"[+-]?[\d.,]+")
# Spreadsheets mark an unranked course with 9, 99 or 999, which is then no rating.
_UNRANKED = re.compile(r"9+")
# Of a grid's numbers, the share that must be too large for a place. Fewer may be slips.
SURELY_RATINGS = 0.25


def stated_by(question: str, name: str) -> str | None:
    """Our column for the answers to a question, if its words settle that."""
    says_rank = bool(RANK_WORD.search(question))
    says_rating = bool(_RATING_WORD.search(question))
    if says_rank == says_rating or _OWN_SCALE.search(question):
        return None
    return "rank" if says_rank else FORMS[name]


def grid_column(
    name: str, question: str | None, marks: NDArray[Any], last_place: int, options: ReadOptions
) -> str:
    """Our column for a grid of numbers: `rank`, or the one in which larger is better.

    `question` is None if the cells have labels of their own, which may say anything.
    """
    if (best := options.answer(name, "best")) is not None:
        return "rank" if best == "lowest" else FORMS[name]
    if question is not None and (stated := stated_by(question, name)):
        return stated
    if question == "" and _are_no_places(marks, last_place):
        return FORMS[name]
    raise InputError(
        "it has a column for each course, and does not say which end is best. If 1 is best, add "
        f"{setting(name, 'best', 'lowest')} and if the largest is, "
        f"{setting(name, 'best', 'highest')}"
    )


def _are_no_places(marks: NDArray[Any], last_place: int) -> bool:
    """Whether these cannot be places in an order. Words cannot, and are reported as they are."""
    numbers = pd.to_numeric(pd.Series(marks).astype(str).str.replace(",", "."), errors="coerce")
    shares = numbers[numbers != 0].value_counts(normalize=True)
    beyond = [mark for mark in shares.index if mark > last_place or 0 < mark < 1]
    beyond = [mark for mark in beyond if not _UNRANKED.fullmatch(f"{mark:g}")]
    return bool(shares.empty or shares[beyond].sum() >= SURELY_RATINGS)


def settle_direction(table: Table) -> Bools:
    """Leave the table with `rank` or its other value, not both. Returns which rows count."""
    larger = FORMS[table.name]
    mapped = table.options.mapped(table.name)
    keep = np.ones(len(table), np.bool_)
    if larger in table and "rank" in table:
        is_rank_named = "rank" in mapped and larger not in mapped
        table.warn(f"it has both {larger} and rank; {'rank' if is_rank_named else larger} is used.")
        table.leave_unneeded(larger if is_rank_named else "rank")
    value = larger if larger in table else "rank"
    if value not in table and len(table):
        _ask(table)
    elif len(table):
        table.require(value, "give a number, or remove the row")
    if table.options.IS_STORED:
        return keep
    if value == larger:
        _doubt_larger_is_better(table, larger)
        return keep
    is_zero = table.numbers("rank") == 0
    if is_zero.any():
        zero = table.options.answer(table.name, "zero")
        if zero is None:
            message = (
                "rank is 0, which could be either end. If 0 comes before 1, add "
                f"{setting(table.name, 'zero', 'best')} and if it means that the course is not "
                f"ranked, {setting(table.name, 'zero', 'unlisted')}"
            )
            table.complain(is_zero.argmax(), message, "rank")
        return ~is_zero if zero == "unlisted" else keep
    return keep


def _ask(table: Table) -> None:
    """Refuse a table that has no column of ranks or values, and suggest the likeliest one."""
    larger = FORMS[table.name]
    numeric = [
        column.header
        for column in table.unread
        if column.texts and all(map(_NUMBER.fullmatch, column.texts))
        if not all(re.fullmatch(r"\d{5,}", text) for text in column.texts)  # identifiers
    ]
    likely = [
        header
        for header in numeric
        if re.search("rank|pref|prior|order|weight|interest", folded(header))
    ]
    header = (likely or numeric or ["HEADER"])[0]
    found = f'"{header}" has numbers, but does not say' if numeric else "Name one, and say"
    mapping = (
        f"head it {larger}." if "rank" in folded(header) else setting(table.name, larger, header)
    )
    table.refuse(
        f"it has no column for {larger} or rank. {found} which end is best. If 1 is best, add "
        f"{setting(table.name, 'rank', header)} and if the largest is, {mapping}"
    )


def _doubt_larger_is_better(table: Table, larger: str) -> None:
    """Refuse or warn if a column in which larger is better seems to hold ranks."""
    header = table.raw[larger].header
    remedy = setting(table.name, "rank", header)
    if larger in table.options.mapped(table.name) and "rank" in folded(header):
        table.refuse(
            f'"{header}" is mapped to {larger}, where the largest is best. If 1 is best, write '
            f"{remedy} in place of that. Otherwise head the column {larger}.",
            larger,
        )
    elif folded(header) != larger and "…" not in header and _counts_from_one(table, larger):
        table.warn(
            f'"{header}" runs 1, 2, 3… for every student, as ranks do, and is read with the '
            f"largest as best. If 1 is best, use {remedy}"
        )


def _counts_from_one(table: Table, column: str) -> bool:
    """Whether each student has the numbers from 1 on, once each."""
    values = pd.Series(table.numbers(column))
    places = values.groupby(table.raw["student"].code).rank(method="first")
    return bool(values.max() > 1 and (values == places).all())
