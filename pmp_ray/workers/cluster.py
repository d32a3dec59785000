"""Getting hold of a Ray: one of our own on loopback, or the cluster that the user names."""

import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from types import TracebackType
from typing import TYPE_CHECKING, Self
from urllib.parse import urlsplit

from pmp_ray.errors import InputError, RunError
from pmp_ray.privacy import keep_files_here, keep_ray_local
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields
from pmp_ray.workers.joining import QUIET, first_line, join
from pmp_ray.workers.pool import InProcessPool, WorkerPool
from pmp_ray.workers.private_ray import ray_scratch, starting_ray, why_not_private
from pmp_ray.workers.quick_start import NO_GPU_WARNING, default_variables, quick_start
from pmp_ray.workers.user_code import NO_USER_CODE, UserCode, pack

if TYPE_CHECKING:
    from pmp_ray.workers.actors import ActorPool

OBJECT_STORE_BYTES = 512 * 2**20
WORKERS_PER_CPU = 4  # at most, on a private Ray: it starts them all at once


@dataclass(frozen=True)
class ClusterOptions:
    """`workers=None` takes every CPU. `in_process` runs all work here, without Ray."""

    workers: int | None = keys.WORKERS.field()
    ray_address: str | None = keys.RAY_ADDRESS.field()
    connect_timeout: float = keys.CONNECT_TIMEOUT.field()
    in_process: bool = keys.IN_PROCESS.field()

    def __post_init__(self) -> None:
        check_fields(self)
        if not re.fullmatch(r"auto|local|(ray://)?[\w.:\[\]-]+:\d+", self.address):
            raise InputError(
                f'ray_address (or RAY_ADDRESS) is "{self.address}"; expected HOST:PORT, auto or '
                "ray://HOST:PORT. A dashboard's http:// address is for `ray job submit`."
            )

    @property
    def address(self) -> str:
        return str(self.ray_address or os.environ.get("RAY_ADDRESS") or "local")


class Cluster:
    """Starts or joins Ray when the first pool is asked for, and ends only what it started."""

    def __init__(self, options: ClusterOptions | None = None) -> None:
        self._options = options or ClusterOptions()
        self._cleanup = ExitStack()
        self._actors: ActorPool | None = None  # kept from one pool to the next

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._actors = None
        self._cleanup.close()

    @property
    def is_private(self) -> bool:
        """Whether its workers are processes of our own, on this machine."""
        return self._options.address == "local" and not self._options.in_process

    @property
    def has_workers_here(self) -> bool:
        """Whether a private Ray's actors are up, so that a pool on this machine costs nothing."""
        return self.is_private and self._actors is not None

    @contextmanager
    def pool(self, shared: object, code: UserCode = NO_USER_CODE) -> Iterator[WorkerPool]:
        """Workers that each hold a copy of `shared`, for as long as the context lasts.

        `code` is what they need of the user's, which those on other machines cannot import.
        """
        if self._options.in_process:
            yield InProcessPool(shared)
            return
        if self._actors is None:
            with _own_signal_handler():
                self._connect()
            from pmp_ray.workers.actors import ActorPool

            actors = ActorPool(self._options.workers, self.is_private)
            self._actors = self._cleanup.enter_context(closing(actors))
        from ray.exceptions import RayError

        try:
            self._actors.share(pack(shared, NO_USER_CODE if self.is_private else code))
            yield self._actors
        except (RayError, ConnectionError) as error:
            raise RunError(
                f"Ray failed: {first_line(error)}. What was finished is safe; check the cluster "
                "with `ray status`, then run the same command again."
            ) from None

    def release_workers(self) -> None:
        """Give a shared cluster its CPUs back, before work that is done here."""
        if self._actors is not None and not self.is_private:
            self._actors.close()

    def _connect(self) -> None:
        address = self._options.address
        keep_files_here()
        if address == "local" or _is_loopback(address):
            keep_ray_local()
        try:
            import ray
        except ImportError:
            raise RunError(
                "Ray is not installed. Install pmp-ray again, or run without Ray: in_process=true."
            ) from None
        if ray.is_initialized():
            return
        if address != "local":
            self._cleanup.callback(ray.shutdown)  # this only disconnects
            with default_variables(NO_GPU_WARNING):
                join(address, self._options.connect_timeout)
            return
        scratch = self._cleanup.enter_context(ray_scratch())
        cpus = _local_cpus(self._options.workers)
        self._cleanup.callback(ray.shutdown)
        try:
            with starting_ray(scratch), quick_start():
                if reason := why_not_private():
                    raise RuntimeError(f"it would not be sure to stay on this machine: {reason}")
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    num_gpus=0,
                    include_dashboard=False,
                    object_store_memory=OBJECT_STORE_BYTES,
                    **QUIET,
                )
        except Exception as error:  # Ray raises this very class when its node does not come up
            raise RunError(
                f"Ray did not start: {first_line(error)}. in_process=true runs without it."
            ) from None


def _local_cpus(workers: int | None) -> int | None:
    """The CPUs for a private Ray. None leaves it to Ray, which misses a process's affinity."""
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if workers is not None and workers > WORKERS_PER_CPU * allowed:
        raise InputError(
            f"workers is {workers}, but this machine has {allowed} CPUs. Lower it, or name a "
            "cluster with ray_address=."
        )
    return workers or (None if allowed == os.cpu_count() else allowed)


def _is_loopback(address: str) -> bool:
    host = urlsplit(address if "://" in address else f"//{address}").hostname or ""
    return host in ("localhost", "::1") or host.startswith("127.")


@contextmanager
def _own_signal_handler() -> Iterator[None]:
    """`ray.init` takes over SIGTERM; give it back, so that a run can stop in order."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
