"""The order in which students choose under RSD and the draft, and how it sits with priorities."""

import io

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints, ints
from pmp_ray.engine.sources import Source
from pmp_ray.errors import InputError
from pmp_ray.mechanisms.turns import order_in_words
from pmp_ray.storage.folder import Folder
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.university.university import fingerprint

BY_YEAR, BY_LOTTERY = "year", "lottery"
FILE = "rsd_order.csv"  # a folder's copy of the ranks, where they come from a column
FINGERPRINT = "rsd_ranks"  # in its manifest's settings


def rsd_ranks(source: Source, order: str) -> Ints | None:
    """Each student's rank from 0, where the larger chooses first. None if RSD goes by year."""
    if order == BY_YEAR:
        return None
    if order == BY_LOTTERY:
        return np.zeros(len(source.labels.students), np.int32)
    _, ranks = np.unique(source.attributes.order(order), return_inverse=True)
    return ints(ranks)


def is_by_column(order: str) -> bool:
    """Whether `rsd_order` names a column of the students table."""
    return order not in (BY_YEAR, BY_LOTTERY)


def ranks_file(source: Source, ranks: Ints) -> str:
    """The text of the folder's copy of the ranks."""
    return to_csv(pd.DataFrame({"student": source.labels.students, "rank": ranks}))


def stored_ranks(folder: Folder, settings: dict[str, object]) -> Ints | None:
    """The ranks that a folder with these settings keeps, if RSD went by a column."""
    if FINGERPRINT not in settings:
        return None
    try:
        ranks = ints(pd.read_csv(io.BytesIO(folder.read(FILE)))["rank"])
    except (ValueError, KeyError):
        ranks = ints([])
    if fingerprint([ranks]) != settings[FINGERPRINT]:
        raise InputError(
            f"{folder.place(FILE)} is missing or has changed. Run the command again with the "
            "input= that made it."
        )
    return ranks


def order_note(benchmark: str, order: str, priority: str) -> str:
    """What to say when the benchmark's order and the priorities disagree."""
    name = "The draft" if benchmark == "seniority_draft" else "RSD"
    return (
        f"{name} goes by {order_in_words(order)}, and the priorities ({priority}) rank "
        "students otherwise. A comparison with it mixes the effect of the mechanism with that of "
        "the order. To separate them, set rsd_order= to match, or use benchmark=da_stb."
    )
