"""A result folder's own copy of the tables, as they were understood."""

import io
from collections.abc import Mapping

import pandas as pd

from pmp_ray.tables.build.read_term import ReadTerm, read_term
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.tables.schema import StoredOptions

INPUT = "input"  # the subfolder that holds it


def stored_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """Each table as CSV text, under its path in the result folder."""
    return {f"{INPUT}/{name}.csv": to_csv(frame) for name, frame in tables.items()}


def stored_term(files: Mapping[str, bytes]) -> ReadTerm:
    """Read the term again from the stored subfolder's files, which are given by name."""
    tables = {name: data for name, data in files.items() if name.endswith(".csv")}
    frames = {name.removesuffix(".csv"): as_text(data) for name, data in tables.items()}
    return read_term(frames, StoredOptions())


def as_text(data: bytes) -> pd.DataFrame:
    """A CSV file that pmp-ray wrote, with every cell as text."""
    return pd.read_csv(io.BytesIO(data), dtype=str, keep_default_na=False)
