"""The differences of spelling that do not make another name."""

import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SPREADSHEET_WHOLE = re.compile(r"(\d+)[.,]0")


def loose(name: str) -> str:
    """A name in the form in which spellings are compared.

    Letter case and width, a final stop, and a spreadsheet's ".0" do not make another name.
    """
    if whole := _SPREADSHEET_WHOLE.fullmatch(name):
        return whole[1]
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")


def tidy(names: NDArray[Any]) -> NDArray[Any]:
    """Drop the ".0" from a column in which every name has it."""
    if not all(name is None or _SPREADSHEET_WHOLE.fullmatch(name) for name in names):
        return names
    return np.array([name and loose(name) for name in names], object)


def without_zeros(name: str) -> str:
    """The `loose` name without any leading zeros of a number, which a spreadsheet drops."""
    return re.sub(r"^0+(?=\d+$)", "", loose(name))
