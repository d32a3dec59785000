"""The manifest of a folder that fits go into: a calibration's, or a backtest's."""

from collections.abc import Mapping
from typing import Any

from pmp_ray.settings import keys
from pmp_ray.storage.folder import Folder
from pmp_ray.storage.manifest import earlier_manifest, renewed

TASTE = keys.ELIGIBILITY_TASTE.name


def fit_manifest(
    folder: Folder,
    kind: str,
    format_version: int,
    identity: dict[str, Any],
    university: dict[str, Any],
    config: Mapping[str, Any],
) -> dict[str, Any]:
    """The folder's new manifest. It is an error if the folder was made with another `identity`.

    `format_version` is the one that added `eligibility_taste`. A folder without a taste has the
    version before it and no such key, so releases that know of no taste can read just those.
    """
    before = earlier_manifest(folder, kind, format_version)
    if before is not None and isinstance(before.get("settings"), dict):
        before["settings"].setdefault(TASTE, False)
    manifest = renewed(folder, before, kind, format_version, identity)
    manifest |= {"university": university, "config": dict(config)}
    if not identity[TASTE]:
        manifest["format_version"] = format_version - 1
        manifest["settings"] = _without_taste(manifest["settings"])
        manifest["config"] = _without_taste(config)
    return manifest


def _without_taste(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key != TASTE}
