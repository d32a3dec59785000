"""What the audit of a folder can do with the user's functions that it is given, and without."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from pmp_ray.engine.custom.kinds import KINDS, MEASURE, MECHANISM, PRIORITY, SCENARIO, Kind
from pmp_ray.engine.custom.versions import refuse_other_versions
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource, Source
from pmp_ray.errors import InputError
from pmp_ray.measures.metrics import OF_PRIORITIES
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.settings.request import Request
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.tables.build.read_university import read_university
from pmp_ray.tables.build.reading import Reading
from pmp_ray.tables.schema import ReadOptions

_WITHOUT = {
    MECHANISM: 'that your mechanism "{name}" gives these seats',
    PRIORITY: 'under your priorities "{name}": prices, envy, violations, reasons, waiting lists, '
    "and what each mechanism promises beyond capacities and schedule rules",
    MEASURE: 'the values of your measure "{name}"',
    SCENARIO: 'in your scenario "{name}": anything but that its files are whole and consistent',
}

log = logging.getLogger(__name__)


def audit_settings(manifest: Mapping[str, Any], request: Request) -> Settings:
    """The folder's settings, with those of its functions that the request gives."""
    for kind in KINDS:
        for name in request[kind.setting]:
            if kind.key(name) not in manifest["settings"]:
                log.warning(f"{kind.key(name)} has no effect: the folder has no such function.")
    return Settings.for_audit(manifest["settings"], request.values)


def as_promised_in(manifest: Mapping[str, Any], mechanism: Mechanism) -> Mechanism:
    """The mechanism, with only the promises that every release which wrote the folder made."""
    writers = [*manifest.get("earlier_versions", []), manifest["versions"]]
    if any(versions["pmp-ray"].startswith(("0.1.", "0.2.")) for versions in writers):
        return replace(mechanism, closes_chains=False)
    return mechanism


def not_checked(engine: Engine, used: Mapping[Kind, Iterable[str]]) -> list[str]:
    """What the audit must leave out, for each function in use that it was not given."""
    return [
        f"{_WITHOUT[kind].format(name=name)}. To check, add +{kind.key(name)}._target_=… and "
        "its arguments."
        for kind, names in used.items()
        for name in dict.fromkeys(names)
        if engine.functions.lacks(kind, name)
    ]


def load_given(
    engine: Engine, used: Mapping[Kind, Iterable[str]], place: str, manifest: Mapping[str, Any]
) -> None:
    """Load the functions that the audit was given, and refuse any that did not make the folder."""
    given = [
        (kind, name)
        for kind, names in used.items()
        for name in dict.fromkeys(names)
        if name in engine.functions.names(kind) and not engine.functions.lacks(kind, name)
    ]
    for kind, name in given:
        engine.functions.get(kind, name)
        if kind == PRIORITY:
            engine.priorities(name)
    refuse_other_versions(place, manifest, engine.settings.flat(), engine.digests())


def blind_to_priorities(engine: Engine) -> Engine:
    """An engine that takes only the measures which hold under any priorities."""
    measures = [name for name in engine.measures if name not in OF_PRIORITIES]
    return engine.taking(measures, with_custom=False)


def original_reading(
    source: Source, manifest: Mapping[str, Any], request: Request
) -> Reading | None:
    """A reading of the original tables, if a priority function needs them and they can be found.

    A folder's own copy lacks the columns that nothing else reads.
    """
    config = manifest.get("config", {})
    location = request["tables"] or config.get("input")
    if not request["custom_priority"] or not isinstance(location, str):
        return source.reading
    if request["tables"] is None and not Path(location).exists():
        log.warning(f"{location} is not here. If your priorities lack a column, add tables=DIR.")
        return source.reading
    known = [option.name for option in fields(ReadOptions) if option.name in config]
    options = ReadOptions(**{key: config[key] for key in known})
    if isinstance(source, ModelSource):
        university, _, reading = read_university(location, options)
        is_same = university.students == source.university.students
        is_same &= university.courses == source.university.courses
    else:
        term, _, reading = read_term(location, options)
        is_same = (term.students, term.offerings) == (source.term.students, source.term.offerings)
    if not is_same:
        raise InputError(
            f"{location} has other students or courses than the folder. Name the tables that it "
            "was made from with tables=."
        )
    return reading
