"""What is suspected of one unread column."""

import re
from typing import NamedTuple

from pmp_ray.tables.files.raw import RawColumn

# A header can only clear a column of a suspicion, and then the column still gets its warning.
_NO_CLASS = re.compile(r"exam|final|office")
_DESCRIPTION = re.compile(
    r"instructor|teacher|professor|lecturer|bldg|building|room|location|campus|title|offered"
    r"|note|comment|descr|enrolled|wait|avail|staff|language|method|delivery"
    r"|\b(mode|grades?|level|years?|ages?|size)\b"
)


class Doubt(NamedTuple):
    holds: str  # completes "the column …", and ends where the remedy begins
    mapping: dict[str, list[str]]  # the likeliest meaning, as headers for our columns
    is_sure: bool = False  # whether `reading.yaml` may propose that without a question
    otherwise: str = "to leave it out"  # when it would be right to ignore the column


def words_of(column: RawColumn) -> str:
    """The header as lower-case words: `PartOfTerm` and `part_of_term` become `part of term`."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z0-9])", " ", column.header).casefold().strip()


def is_no_class(column: RawColumn) -> bool:
    """Whether the header says that any times under it are not those of classes."""
    return bool(_NO_CLASS.search(words_of(column)))


def is_description(column: RawColumn) -> bool:
    """Whether the header is one under which Wu is no Wednesday and Sunday, and LA no lab."""
    return bool(_DESCRIPTION.search(words_of(column)))
