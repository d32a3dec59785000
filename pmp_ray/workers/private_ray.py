"""Starting a Ray of our own that stays on this machine."""

import os
import secrets
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pmp_ray.privacy import HOME_LOCK, keep_ray_local

# A socket's path holds 107 bytes, and Ray's own part of it takes about 70.
_LONGEST_TEMPORARY_ROOT = 16
_REAL_HOME = "PMP_RAY_REAL_HOME"


@contextmanager
def ray_scratch() -> Iterator[Path]:
    """A private folder with a short path: the home and the temporary folder of a local Ray."""
    root = tempfile.gettempdir()
    root = root if len(root) <= _LONGEST_TEMPORARY_ROOT else "/tmp"
    with tempfile.TemporaryDirectory(prefix="pmp", dir=root, ignore_cleanup_errors=True) as name:
        # Ray asks three cloud metadata services who it is, even with reports and the dashboard
        # off, unless this file is in its home. No variable turns that off.
        (Path(name) / "ray_bootstrap_config.yaml").write_text("{}")
        (Path(name) / "ray").mkdir()
        yield Path(name)


@contextmanager
def starting_ray(scratch: Path) -> Iterator[None]:
    """The environment in which to start Ray's daemons. The user's own home is left alone."""
    keep_ray_local()
    if "RAY_AUTH_MODE" not in os.environ:
        # Tokens are the default only in the newest Ray. An older one read this on import.
        os.environ["RAY_AUTH_MODE"] = "token"
        with suppress(ImportError, AttributeError):
            from ray._raylet import Config  # type: ignore[attr-defined]

            Config.initialize("")
    if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
        # Ray keeps its token for the life of the process, so this setting must outlast the start.
        token_file = Path.home() / ".ray" / "auth_token"
        if token_file.is_file():
            os.environ["RAY_AUTH_TOKEN_PATH"] = str(token_file)
        else:
            os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    private = {
        "HOME": str(scratch),
        "RAY_TMPDIR": str(scratch),
        # Workers must still find what lives in the real home.
        _REAL_HOME: os.environ.get(_REAL_HOME, str(Path.home())),
        "PYTHONUSERBASE": site.getuserbase(),
        # There is a worker for each CPU. Ray would set only the first, and only if it is unset.
        **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    }
    before = {name: os.environ.get(name) for name in private}
    with HOME_LOCK:
        os.environ.update(private)
        try:
            yield
        finally:
            for name, value in before.items():
                if value is None:
                    del os.environ[name]
                else:
                    os.environ[name] = value


def why_not_private() -> str | None:
    """Within `starting_ray`: why this Ray might still reach other hosts, or None if it will not.

    The switches lean on Ray's internals, so anything unexpected there counts as a reason.
    """
    from unittest import mock

    config = Path("~/ray_bootstrap_config.yaml").expanduser()
    if sys.platform == "win32" or config.parent != Path(os.environ["HOME"]):
        return "on this system Ray cannot be given a home of its own"
    try:
        from ray._common.usage import usage_lib
        from ray._private import ray_constants

        if ray_constants.ENABLE_RAY_CLUSTER:
            return "Ray was imported before it could be told to keep to loopback"
        asker = Path(usage_lib.__file__).parents[2] / "dashboard/modules/usage_stats"
        with mock.patch.object(usage_lib, "requests") as requests:
            usage_lib.get_cluster_config_to_report(str(config))
        if requests.mock_calls or f"~/{config.name}" not in (
            asker / "usage_stats_head.py"
        ).read_text("utf-8"):
            return "this version of Ray would ask cloud metadata services who it is"
    except (ImportError, AttributeError, OSError):
        return "this version of Ray is not one whose switches pmp-ray knows"
    return None


def return_home() -> None:
    """Give a worker the user's real home, for the kernel cache and whatever her code reads."""
    if _REAL_HOME in os.environ:
        os.environ["HOME"] = os.environ[_REAL_HOME]
