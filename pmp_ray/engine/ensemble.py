"""The ensemble as a source: several universities, of which a cell names one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource
from pmp_ray.standin import ensemble
from pmp_ray.university import snapshot
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University, fingerprint

MEMBERS = "universities"  # in the description of an ensemble: their names


@dataclass(frozen=True, eq=False)
class EnsembleSource(ModelSource):
    """Several universities, whose students and courses have the same names, years and limits.

    Asked about those, it answers as its first university. Markets, reservations and priorities
    differ, so they come from `Engine.source_of`, for the university that a cell names.
    """

    members: Mapping[str, ModelSource] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        settings: Settings,
        names: Iterable[str] = ensemble.MEMBERS,
        load: Callable[[str], tuple[University, UtilityModel]] = ensemble.member,
    ) -> "EnsembleSource":
        """The ensemble that ships, or else the universities that `load` gives for these names."""
        how = settings.max_courses, settings.choice_rule
        members = {name: ModelSource(*load(name), *how) for name in names}
        first = next(iter(members.values()))
        return cls(first.university, first.model, *how, members=members)

    def describe(self) -> dict[str, Any]:
        return self.university.describe() | {
            "name": ensemble.NAME,
            "fingerprint": fingerprint([source.university.fingerprint() for source in self._all]),
            MEMBERS: list(self.members),
            "fitted_to": ensemble.FITTED_TO,
        }

    def identity(self) -> dict[str, Any]:
        return {
            "university": f"{ensemble.NAME} ({self.describe()['fingerprint']})",
            "model": fingerprint([source.model.fingerprint() for source in self._all]),
        }

    def files(self) -> Mapping[str, bytes | str]:
        return {
            member_file(name): snapshot.to_bytes(source.university, source.model)
            for name, source in self.members.items()
        }

    @property
    def _all(self) -> Iterable[ModelSource]:
        return self.members.values()


def member_file(name: str) -> str:
    """Where a sweep's folder keeps its copy of one of the universities."""
    return f"{MEMBERS}/{name}.npz"


def fitted_notice(described: Mapping[str, Any]) -> str:
    """What every output says of the ensemble that a manifest describes. Empty for other data."""
    if MEMBERS not in described:
        return ""
    return (
        f"The ensemble is {len(described[MEMBERS])} synthetic universities, fitted to "
        f"{described['fitted_to']}. Agreement with those is no test."
    )
