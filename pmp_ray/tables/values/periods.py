"""Times that have names, not clock hours or dates: a school's periods, and the terms of a year."""

import re
from itertools import combinations

from pmp_ray.tables.schema import folded
from pmp_ray.tables.values.cells import Unreadable
from pmp_ray.tables.values.meetings import NO_MEETING, days_in

TermName = tuple[str, ...]  # its words, sorted: "Fall 2026" and "2026 Fall" are one
_LISTED = re.compile(r"[,;|&+]| and |(?<!\d{4})/")
_ALL_TERMS = re.compile(r"\b(all|any|both|full|whole|year|yearlong|annual|fy|yr|ay)\b")
_NUMBERED = re.compile(
    r"(\D*?) ?(\d{1,2})(?:st|nd|rd|th)?(?: ?[-–] ?\1? ?(\d{1,2})(?:st|nd|rd|th)?)?"
)


def _spelt_out(cell: str) -> list[tuple[str, str]]:
    """Each item of a list, as its words and its number. A bare number takes the words before it.

    >>> _spelt_out("term 1 & 3-4, summer")
    [('term', '1'), ('term', '3'), ('term', '4'), ('summer', '')]
    """
    items = []
    words = ""
    for part in filter(None, map(str.strip, _LISTED.split(cell))):
        found = _NUMBERED.fullmatch(part)
        numbers = range(int(found[2]), int(found[3] or found[2]) + 1) if found else range(0)
        if found and numbers:
            words = found[1] or words
            items += [(words, str(number)) for number in numbers]
        else:
            words = ""
            items.append((part, ""))
    return items


def slots_in(cell: str) -> list[tuple[str, list[int]]]:
    """The labels in a cell, each with any days that stand before it.

    >>> slots_in("Periods 1-2, B"), slots_in("Tue 3")
    ([('1', []), ('2', []), ('b', [])], [('3', [1])])
    """
    if NO_MEETING.fullmatch(cell):
        return []
    slots = []
    labels = re.sub(r"\b(period|block|slot)s?\b ?|\bp(?=\d)", "", cell.casefold())
    for words, number in _spelt_out(labels):
        if re.search(r"[-–(:]", words):
            raise Unreadable("expected periods such as 3, 1-2, Mon 4 or A")
        try:
            if number and words:
                slots.append((number, days_in(words)))
            else:
                slots.append((folded(words + number), []))
        except Unreadable:
            slots.append((folded(words + number), []))
    return slots


def terms_in(cell: str | None) -> list[TermName]:
    """The terms that a cell lists; none if the section runs throughout."""
    if cell is None or NO_MEETING.fullmatch(cell) or _ALL_TERMS.search(cell.casefold()):
        return []
    listed = re.sub(r"(?<=[a-z]{3}) ?[-–] ?(?=[a-z]{3})", ";", cell.casefold())  # Fall-Spring
    listed = re.sub(r", ?(?=\d{4})", " ", listed)  # Fall, 2027
    names = (
        re.findall(r"[^\W\d_]+|\d+", f"{words} {number}") for words, number in _spelt_out(listed)
    )
    return [
        tuple(sorted(word.removesuffix("s") or word for word in name)) for name in names if name
    ]


def stand_in_days(terms: list[TermName]) -> dict[TermName, list[int]]:
    """Made-up day numbers for terms with no dates. Two terms share one just if they overlap.

    Terms overlap if one's words are all in the other.

    So "Fall" overlaps "Fall A" and "Fall B", which do not overlap. It is empty if all overlap.
    """
    days = {name: [number] for number, name in enumerate(terms)}
    pairs = list(combinations(terms, 2))
    overlapping = [
        pair for pair in pairs if set(pair[0]) <= set(pair[1]) or set(pair[1]) <= set(pair[0])
    ]
    for number, pair in enumerate(overlapping, len(terms)):
        for name in pair:
            days[name].append(number)
    return days if len(overlapping) < len(pairs) else {}
