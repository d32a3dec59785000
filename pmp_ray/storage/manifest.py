"""A folder's manifest: what it holds, under which settings, and which versions wrote it."""

import json
import logging
import platform
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pmp_ray
from pmp_ray.errors import InputError, check_format
from pmp_ray.storage.folder import MANIFEST, Folder

_PACKAGES = ("numpy", "numba", "scipy", "highspy", "pandas", "pyarrow", "ray", "mlflow")
# Those whose version can change a result: the random draws, the arithmetic, and the solvers.
_DECIDING = ("numpy", "numba", "scipy", "highspy")
_FINGERPRINTS = {
    "input": "the input tables have changed",
    "keep": "keep= is another round",
    "rsd_ranks": "the column of rsd_order has changed",
}

log = logging.getLogger(__name__)


def read_manifest(folder: Folder, versions: dict[str, int]) -> dict[str, Any]:
    """The folder's manifest, whose `kind` must be a key of `versions` and no newer."""
    wanted = " or ".join(versions)
    if not folder.exists(MANIFEST):
        state = "has no manifest.json" if folder.files() else "is empty"
        raise InputError(
            f"{folder} {state if folder.exists() else 'does not exist'}. "
            f"Give the output folder of a pmp-ray {wanted}."
        )
    try:
        manifest: dict[str, Any] = json.loads(folder.read(MANIFEST))
        kind = str(manifest["kind"])
    except (ValueError, KeyError, TypeError):
        raise damaged(folder) from None
    if kind not in versions:
        raise InputError(
            f"{folder} holds another kind of result ({kind}, not {wanted}). Use another folder."
        )
    check_format(folder.place(MANIFEST), manifest.get("format_version"), versions[kind])
    return manifest


def earlier_manifest(folder: Folder, kind: str, format_version: int) -> dict[str, Any] | None:
    """The manifest of a folder that a writer has claimed, or None if the folder is new."""
    return read_manifest(folder, {kind: format_version}) if folder.exists(MANIFEST) else None


def renewed(
    folder: Folder,
    before: dict[str, Any] | None,
    kind: str,
    format_version: int,
    settings: dict[str, Any],
) -> dict[str, Any]:
    """What every manifest holds, for a run that starts the folder or goes on from `before`."""
    now, key, earlier = _versions(), uuid.uuid4().hex, []
    if before is not None:
        try:
            refuse_other_settings(folder, before["settings"], settings)
            key, earlier = before.get("id", key), before.get("earlier_versions", [])
            earlier, settings = [*earlier, before["versions"]], before["settings"] | settings
            if (last := earlier[-1]["pmp-ray"]) != now["pmp-ray"]:
                log.warning(f"{folder} was last written by pmp-ray {last}.")
            warn_of_other_libraries(folder, before)
        except (KeyError, TypeError, AttributeError):
            raise damaged(folder) from None
    return {
        "kind": kind,
        "format_version": format_version,
        "id": key,
        "settings": settings,
        "updated": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": now,
        "earlier_versions": [versions for versions in earlier if versions != now],
    }


def warn_of_other_libraries(folder: Folder, manifest: dict[str, Any]) -> None:
    """Warn if any run that wrote to the folder had another version of a library that decides."""
    now = _versions()
    runs = [*manifest.get("earlier_versions", []), manifest.get("versions", {})]
    others = {
        f"{package} {versions[package]} ({now[package]} here)"
        for versions in runs
        for package in _DECIDING
        if package in versions and package in now and versions[package] != now[package]
    }
    if others:
        log.warning(
            f"{folder} was made with {', '.join(sorted(others))}. Under other versions, a seed can "
            "give another equilibrium, or another draw. To repeat its results exactly, install "
            "the versions in its manifest.json."
        )


def refuse_other_settings(folder: Folder, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    """Stop a run from mixing its results with those of other settings."""
    differences = [
        _FINGERPRINTS[key]
        if key in _FINGERPRINTS
        else f"{key} is {_shown(stored[key])} there and {_shown(value)} here"
        for key, value in wanted.items()
        if stored.get(key, value) != value
    ]
    if differences:
        raise InputError(
            f"output: {folder} was made with other settings: {'; '.join(differences)}. "
            "Use the same settings, or choose another output=."
        )


def _shown(setting: object) -> object:
    return "the default" if setting is None else setting


def damaged(folder: Folder) -> InputError:
    return InputError(
        f"{folder.place(MANIFEST)} is damaged, or is not pmp-ray's. Restore it from a copy, or use "
        "another folder."
    )


def _versions() -> dict[str, str]:
    versions = {"pmp-ray": pmp_ray.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
