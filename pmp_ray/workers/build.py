"""Which pmp-ray this is. All the nodes of one run must agree on it."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import pmp_ray

LIBRARIES = ("numpy", "numba", "scipy", "highspy")  # whose versions can change a result


@cache
def build_name() -> str:
    """All the code that results depend on. Two clones of one version can differ in their source."""
    sources = sorted(Path(pmp_ray.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return f"{pmp_ray.__version__} (source {digest.hexdigest()[:8]}, {libraries})"
