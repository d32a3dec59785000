"""Keeping the results of two versions of a user's function out of one folder."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from pmp_ray.engine.custom.kinds import KINDS, MEASURE
from pmp_ray.engine.settings import TARGET
from pmp_ray.errors import InputError

FUNCTIONS = "functions"  # in a manifest: the digests, by each function's key
LEVELS = ".levels"  # after a priority rule's key: the digest of what it answered
# After a mechanism's key, if it was imported by name: the digest of its text alone. Its module may
# read the clock, say, and so never have the same values twice.
TEXT = ".text"

log = logging.getLogger(__name__)


def is_function_key(key: str) -> bool:
    return any(key.startswith(f"{kind.setting}.") for kind in KINDS)


def reconciled(
    place: str,
    manifest: Mapping[str, Any],
    settings: Mapping[str, Any],
    digests: Mapping[str, str],
    has_results_of: Callable[[str], bool],
) -> dict[str, Any]:
    """The manifest of the folder at `place`, for a run with these `settings` and `digests`.

    A function may be mended for as long as the folder holds no result of it, and may always move
    to another file. Any other change is refused.
    """
    stored = dict(manifest["settings"])
    stored_digests = dict(manifest[FUNCTIONS])
    for key in filter(is_function_key, {**stored, **settings}):
        if key not in stored or key not in settings:
            if key.startswith(f"{MEASURE.setting}."):
                if has_results_of(key):
                    raise _other_measures(place, key, is_new=key in settings)
                stored.pop(key, None)
            continue
        change = change_in(key, stored_digests, digests)
        if (change or stored[key] != settings[key]) and not has_results_of(key):
            del stored[key]
        elif change:
            raise InputError(
                f"output: {place} holds results of {key}, and {change}. Undo that, or choose "
                "another output=."
            )
        elif key in digests and key in stored_digests:
            stored[key] = {**stored[key], TARGET: settings[key][TARGET]}
        elif key in digests and has_results_of(key):
            log.warning(f"{place} has no digest of {key}, so its code is taken to be the same.")
    kept = {
        key: digest
        for key, digest in stored_digests.items()
        if key.removesuffix(LEVELS).removesuffix(TEXT) in stored
    }
    return {**manifest, "settings": stored, FUNCTIONS: kept}


def refuse_other_versions(
    place: str, manifest: Mapping[str, Any], settings: Mapping[str, Any], digests: Mapping[str, str]
) -> None:
    """Refuse an audit whose functions are not those that made the folder's results."""
    for key in digests:
        if key not in settings:
            continue
        change = change_in(key, manifest[FUNCTIONS], digests)
        stored_arguments = _arguments(manifest["settings"][key])
        given_arguments = _arguments(settings[key])
        if change is None and stored_arguments != given_arguments:
            change = f"its arguments were {stored_arguments} and are {given_arguments} here"
        if change:
            raise InputError(
                f"{key} is not what made {place}: {change}. Give that version, or leave it out."
            )


def change_in(key: str, stored: Mapping[str, str], digests: Mapping[str, str]) -> str | None:
    """How the function differs from the stored one, if both are known and it does."""

    def differs(name: str) -> bool:
        return name in stored and name in digests and stored[name] != digests[name]

    has_same_text = key + TEXT in stored and stored[key + TEXT] == digests.get(key + TEXT)
    if differs(key) and has_same_text:
        log.warning(
            f"{key} has the same code as before, but reads a value that is not the same. If that "
            "can change its seats, choose another output=."
        )
    elif differs(key):
        return "its code has changed, or that of a helper or a value that it uses"
    if differs(key + LEVELS):
        return "it now gives other priorities, so a column that it reads has changed"
    return None


def _arguments(spec: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in spec.items() if name != TARGET}


def _other_measures(place: str, key: str, is_new: bool) -> InputError:
    """The error for a run that adds a measure to a folder's results, or leaves one out."""
    if is_new:
        return InputError(
            f"output: {place} was begun without {key}, and all of a folder's results have the same "
            "measures. Choose another output=."
        )
    return InputError(
        f"{key} is missing: all results in {place} have it. A folder's code is never run unasked, "
        f"so add +{key}._target_=… as before."
    )
