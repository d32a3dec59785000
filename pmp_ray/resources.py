"""Where the package finds the files that ship with it, and where it keeps its caches."""

import os
from pathlib import Path

import platformdirs


def shipped(folder: str) -> Path:
    """A top-level folder such as `conf`: inside the package in a wheel, beside it in a clone."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def cache_folder() -> Path:
    """The folder for compiled kernels. Deleting it costs only the time to compile again."""
    return Path(os.environ.get("PMP_RAY_CACHE_DIR") or platformdirs.user_cache_dir("pmp-ray"))
