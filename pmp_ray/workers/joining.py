"""Joining a Ray cluster that is already running, or saying within a stated time why not."""

import logging
import re
import socket
import subprocess
import sys
from typing import Any
from urllib.parse import urlsplit

from pmp_ray.errors import RunError

QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
# Now and then the head fails to start its server for a `ray://` client, and another try succeeds.
CLIENT_SERVER_FAILED, CLIENT_TRIES = "Starting Ray client server failed", 3


def join(address: str, seconds: float) -> None:
    """Connect this process to the cluster."""
    import ray

    if address.startswith("ray://"):
        _try_port(address, seconds)
    else:
        _try_from_another_process(address, seconds)
    for tries_left in reversed(range(CLIENT_TRIES)):
        try:
            ray.init(address=address, **QUIET)
            return
        except (ConnectionError, RuntimeError, ValueError) as error:
            if not (tries_left and CLIENT_SERVER_FAILED in str(error)):
                _refuse_other_versions(address, str(error))
                raise _unreachable(address, first_line(error)) from None
            ray.shutdown()


def first_line(error: Exception) -> str:
    return (str(error).strip() or repr(error)).splitlines()[0].rstrip(".")


def _try_port(address: str, seconds: float) -> None:
    """See that something listens at a `ray://` address."""
    parts = urlsplit(address)
    try:
        socket.create_connection((parts.hostname, parts.port or 0), seconds).close()
    except TimeoutError:
        raise _unreachable(address, f"no answer within {seconds:g} s") from None
    except (OSError, ValueError) as error:
        raise _unreachable(address, first_line(error)) from None


def _try_from_another_process(address: str, seconds: float) -> None:
    """Try the address where it can be given up: `ray.init` retries a dead one for many minutes."""
    program = f"import ray; ray.init({address!r}, log_to_driver=False)"
    try:
        probe = subprocess.run(
            [sys.executable, "-c", program],
            capture_output=True,
            text=True,
            timeout=seconds,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise _unreachable(address, f"no answer within {seconds:g} s") from None
    if probe.returncode:
        _refuse_other_versions(address, probe.stderr)
        last_line = (probe.stderr.strip() or "it is not healthy").splitlines()[-1]
        raise _unreachable(address, last_line[:300])


def _refuse_other_versions(address: str, complaint: str) -> None:
    """If Ray complains of a mismatch of versions, raise an error that names both."""
    versions = re.findall(r"Ray: (\S+)\s+Python: (\S+)", complaint)
    if "Version mismatch" in complaint and len(versions) >= 2:
        (their_ray, their_python), (our_ray, our_python) = versions[-2:]
        raise RunError(
            f"The cluster at {address} has Ray {their_ray} on Python {their_python}, and this "
            f"machine has Ray {our_ray} on Python {our_python}. They must match: under Python "
            f"{their_python}, run `pip install 'ray[default]=={their_ray}'`."
        ) from None


def _unreachable(address: str, cause: str) -> RunError:
    return RunError(
        f"Cannot reach the Ray cluster at {address}: {cause.rstrip('.')}. Check the address, "
        "RAY_AUTH_TOKEN and RAY_AUTH_MODE (token or disabled, as on the cluster), or raise "
        "connect_timeout=. With neither ray_address= nor RAY_ADDRESS, the work runs on this "
        "machine."
    )
