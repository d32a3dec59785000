"""An allocation's folder: its manifest, and its files with their checksums."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from pmp_ray.checksums import checksum
from pmp_ray.engine.custom.versions import FUNCTIONS, reconciled
from pmp_ray.storage.folder import MANIFEST, Folder, json_text
from pmp_ray.storage.manifest import damaged, earlier_manifest, read_manifest, renewed
from pmp_ray.storage.upgrades import upgraded_allocation
from pmp_ray.tables.build.read_term import ReadTerm
from pmp_ray.tables.build.set_aside import SET_ASIDE
from pmp_ray.tables.build.stored import INPUT, as_text, stored_term
from pmp_ray.tables.csv_text import to_csv, unguarded
from pmp_ray.term.allocate import Allocator
from pmp_ray.term.tables import NOTICES, SECOND_STEP, TermTables

KIND = "allocation"
FORMAT_VERSION = 3
SUMMARY = "summary.json"
EARLIER = "earlier.csv"  # in a later round, the seats that it started from
PAGE, COMPARISON, BY_LOTTERY = "index.html", "comparison.csv", "comparison_by_lottery.csv"


class TermFolder:
    def __init__(self, folder: Folder, manifest: dict[str, Any]) -> None:
        try:
            self.folder, self.manifest = folder, upgraded_allocation(manifest)
            self._checksums: dict[str, str] = dict(self.manifest["checksums"])
        except (KeyError, TypeError, ValueError):
            raise damaged(folder) from None

    @classmethod
    def prepare(
        cls,
        folder: Folder,
        allocator: Allocator,
        config: Mapping[str, Any],
    ) -> "TermFolder":
        """Make the manifest for a claimed folder, or refuse one that holds another allocation."""
        identity, digests, before = allocator.identity(), allocator.engine.digests(), None
        earlier = cls.earlier(folder)
        if earlier is not None:
            # All that its settings name has a result; one that is only compared does not stay.
            before = reconciled(str(folder), earlier.manifest, identity, digests, lambda key: True)
        manifest = {
            **renewed(folder, before, KIND, FORMAT_VERSION, identity),
            FUNCTIONS: digests,
            "university": allocator.source.describe(),
            "config": dict(config),
            "measures": allocator.engine.measures,
            "checksums": {} if before is None else before["checksums"],
        }
        return cls(folder, manifest)

    @classmethod
    def open(cls, folder: Folder) -> "TermFolder":
        return cls(folder, read_manifest(folder, {KIND: FORMAT_VERSION}))

    @classmethod
    def earlier(cls, folder: Folder) -> "TermFolder | None":
        """The allocation that an output folder already holds, if any."""
        manifest = earlier_manifest(folder, KIND, FORMAT_VERSION)
        return None if manifest is None else cls(folder, manifest)

    def write_allocation(self, allocator: Allocator, result: TermTables) -> None:
        """Write the input and the results. The summary comes last, so it marks a whole folder."""
        self.forget(SECOND_STEP)  # a damaged folder's may not be this result's
        frames = result.files()
        if allocator.earlier is not None:
            frames[EARLIER] = allocator.earlier
        tables = {name: to_csv(frame) for name, frame in frames.items()}
        self.write({**allocator.engine.files(), **tables, SUMMARY: json_text(result.summary)})

    def write_notices(self, result: TermTables) -> None:
        """Beside an allocation that stands, write the notices unless the folder has them."""
        self.write({} if self.folder.exists(NOTICES) else {NOTICES: to_csv(result.notices)})

    def write_set_aside(self, file: Mapping[str, str]) -> None:
        """Write this run's list of unreadable responses, or take away that of an earlier run."""
        if not file and SET_ASIDE in self._checksums:
            self.forget(SET_ASIDE)
            self.write({})
            self.folder.delete(SET_ASIDE)
        elif file:
            self.write(file)

    def write(self, files: Mapping[str, bytes | str]) -> None:
        self._checksums |= {name: checksum(content) for name, content in files.items()}
        self.folder.write_json(MANIFEST, {**self.manifest, "checksums": self._checksums})
        for name, content in files.items():
            self.folder.write(name, content)

    def changed_files(self) -> list[str]:
        """The files that are there, and are not as they were written."""
        return [
            name
            for name, expected in self._checksums.items()
            if (data := self.folder.read_if_there(name)) is not None and checksum(data) != expected
        ]

    def missing_files(self) -> list[str]:
        """The files that were written, and are gone."""
        return [name for name in self._checksums if not self.folder.exists(name)]

    def is_whole(self) -> bool:
        """Whether the allocation was finished, and all its files are as they were written.

        The page and the comparison do not count: they can be made again without a new allocation.
        """
        faulty = {*self.changed_files(), *self.missing_files()} - {PAGE, COMPARISON, BY_LOTTERY}
        return self.folder.exists(SUMMARY) and not faulty

    def forget(self, *names: str) -> None:
        """Stop expecting these files, from the next `write` on."""
        for name in names:
            self._checksums.pop(name, None)

    @cached_property
    def input(self) -> ReadTerm:
        """The term, read from the folder's own copy of the tables."""
        read = stored_term(self.folder.read_all(INPUT))
        if not self.folder.exists(SET_ASIDE):
            return read
        return read._replace(reading=replace(read.reading, set_aside=self.table(SET_ASIDE)))

    def table(self, file: str) -> pd.DataFrame:
        """One of the folder's CSV files, with every cell as text."""
        return as_text(self.folder.read(file)).map(unguarded)

    def summary(self) -> dict[str, Any]:
        return dict(json.loads(self.folder.read(SUMMARY)))
