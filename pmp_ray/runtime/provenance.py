"""What a manifest records about the run that wrote it."""

import platform
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pmp_ray

_PACKAGES = ("numpy", "numba", "scipy", "highspy", "pandas", "pyarrow", "ray", "mlflow")


def provenance() -> dict[str, Any]:
    versions = {"pmp-ray": pmp_ray.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    return {"updated": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}
