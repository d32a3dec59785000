"""Reading a cell of prerequisites or corequisites: courses with `and`, `or` and brackets."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pmp_ray.tables.values.cells import Unreadable

NOTHING = re.compile(r"(?i)none|n/?a|no|nil|-+|[–—]")
_SEPARATOR = re.compile(r"(?i)(\"[^\"]*\"|[()\[\],;]|&&?|\|\|?|\band\b|\bor\b)")
_SPELLINGS = {"[": "(", "]": ")", "&": "and", "&&": "and", ";": "and", "|": "or", "||": "or"}
_EXPECTED = "expected courses with and, or and brackets, such as A 1 and (B 1 or B 2)"


class Requirement(NamedTuple):
    """One course, or `and` or `or` over several requirements."""

    course: str | None = None
    joined_by: str | None = None
    parts: tuple["Requirement", ...] = ()

    def __str__(self) -> str:
        """The requirement as a cell that reads the same again, whichever courses are known."""
        if self.course is not None:
            return f'"{self.course}"' if _SEPARATOR.search(self.course) else self.course
        words = (str(part) if part.course else f"({part})" for part in self.parts)
        return f" {self.joined_by} ".join(words)

    def renamed(self, name_of: Callable[[str], str]) -> "Requirement":
        parts = tuple(part.renamed(name_of) for part in self.parts)
        return Requirement(self.course and name_of(self.course), self.joined_by, parts)

    def courses(self) -> Iterator[str]:
        if self.course is not None:
            yield self.course
        for part in self.parts:
            yield from part.courses()


class _Token(NamedTuple):
    text: str
    is_course: bool


def requirement(cell: str, is_known: Callable[[str], bool]) -> Requirement | None:
    """What the cell requires, or None if it says that nothing is. `and` binds tighter than `or`.

    A name that `is_known`, or is quoted, stays whole, even if it has a bracket or an "and" of its
    own.

    >>> str(requirement("Law and Order or [A & B]", is_known="Law and Order".__eq__))
    '"Law and Order" or (A and B)'
    """
    if NOTHING.fullmatch(cell.strip()):
        return None
    tokens = list(_tokens(cell, is_known))
    if _Token(",", False) in tokens:
        raise Unreadable("a comma could mean and, or it could mean or; write which")
    found = _joined(tokens, "or")
    if tokens:
        raise Unreadable(_EXPECTED)
    return found


def all_of(cell: str, is_known: Callable[[str], bool]) -> list[str]:
    """The courses in a cell that can only ask for all of them, so that a comma means `and`.

    >>> all_of("Lab, Law and Order; Logic", is_known="Law and Order".__eq__)
    ['Lab', 'Law and Order', 'Logic']
    """
    if NOTHING.fullmatch(cell.strip()):
        return []
    tokens = list(_tokens(cell, is_known))
    if _Token("or", False) in tokens:
        raise Unreadable(
            "a choice of courses cannot be read here. Make the alternatives sections of one course"
        )
    return [token.text for token in tokens if token.is_course]


def mixes_without_brackets(cell: str, is_known: Callable[[str], bool]) -> bool:
    """Whether `and` and `or` stand side by side, so that the writer may have meant either order."""
    levels: list[set[str]] = [set()]
    for text, is_course in _tokens(cell, is_known):
        if is_course:
            continue
        if text == "(":
            levels.append(set())
        elif text == ")":
            levels.pop()
        else:
            levels[-1].add(text)
            if len(levels[-1]) > 1:
                return True
    return False


def _tokens(cell: str, is_known: Callable[[str], bool]) -> Iterator[_Token]:
    # Names and separators alternate among the pieces, beginning with a name, which may be empty.
    pieces, first = _SEPARATOR.split(cell), 0
    while first < len(pieces):
        if first % 2:
            word = pieces[first].casefold()
            if word.startswith('"'):
                yield _Token(pieces[first].strip('"'), True)
            else:
                yield _Token(_SPELLINGS.get(word, word), False)
            first += 1
            continue
        ends = range(len(pieces), first, -2)
        end = next((end for end in ends if is_known("".join(pieces[first:end]).strip())), first + 1)
        if name := " ".join("".join(pieces[first:end]).split()):
            yield _Token(name, True)
        first = end


def _joined(tokens: list[_Token], word: str) -> Requirement:
    """Take from the front of `tokens` some requirements that are joined by this word."""
    parts = []
    while True:
        parts.append(_joined(tokens, "and") if word == "or" else _single(tokens))
        if tokens[:1] != [_Token(word, False)]:
            return parts[0] if len(parts) == 1 else Requirement(None, word, tuple(parts))
        del tokens[0]


def _single(tokens: list[_Token]) -> Requirement:
    """Take from the front of `tokens` one course, or one pair of brackets with all within it."""
    if not tokens:
        raise Unreadable(_EXPECTED)
    token = tokens.pop(0)
    if token.is_course:
        return Requirement(token.text)
    if token.text == "(":
        within = _joined(tokens, "or")
        if tokens[:1] == [_Token(")", False)]:
            del tokens[0]
            return within
    raise Unreadable(_EXPECTED)
