"""Starting a private Ray without the parts and the pauses that are meant for a large cluster.

`ray.init` has no switches for most of this. In a Ray whose internals have other names, the parts
merely run and the pauses stay.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial, partialmethod
from pathlib import Path
from typing import Any

# The newest Ray's default. Without it, an older one prints a warning about GPUs.
NO_GPU_WARNING = {"RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0"}
SETTINGS = {
    # A node's first try at its own object store is too early, and it would rest a second before
    # the next. The patience in all is Ray's own, 10 seconds.
    "RAY_raylet_client_connect_timeout_milliseconds": "20",
    "RAY_raylet_client_num_connect_attempts": "500",
    **NO_GPU_WARNING,
}
LOOK_EVERY, MOST_LOOKS = 0.02, 250  # seconds between looks for the node; then Ray looks for itself


@contextmanager
def quick_start() -> Iterator[None]:
    """Within this, `ray.init` starts no autoscaler, log relay or dashboard, and waits less."""
    from unittest import mock

    with ExitStack() as stack:
        for owner, name, wrapper in _wrappers():
            real = vars(owner).get(name)
            if real is not None:
                wrap: Any = partialmethod if isinstance(owner, type) else partial
                stack.enter_context(mock.patch.object(owner, name, wrap(wrapper, real=real)))
        stack.enter_context(default_variables(SETTINGS))
        yield


@contextmanager
def default_variables(values: dict[str, str]) -> Iterator[None]:
    """Within this, each environment variable has this value, unless the user has set it."""
    with ExitStack() as stack:
        for name in values.keys() - os.environ.keys():
            os.environ[name] = values[name]
            stack.callback(os.environ.pop, name)
        yield


def _wrappers() -> list[tuple[Any, str, Callable[..., Any]]]:
    """Each class or module of Ray's, the name of one of its functions, and what runs instead."""
    try:
        from ray._private import services, utils
        from ray._private.node import Node
    except ImportError:
        return []
    return [
        (Node, "start_monitor", _skip),
        (Node, "start_log_monitor", _skip),
        (Node, "start_api_server", _skip),
        (Node, "start_ray_processes", _start_and_wait),
        (utils, "get_dashboard_dependency_error", _as_if_not_installed),
        (services, "_build_python_executable_command_memory_profileable", _with_bare_agent),
    ]


def _skip(*arguments: Any, **keywords: Any) -> None:
    pass


def _as_if_not_installed(real: Any) -> ImportError:
    """Say that the dashboard's libraries are missing, so that the agent starts no servers."""
    return ImportError()


def _with_bare_agent(component: str, *arguments: Any, real: Any, **keywords: Any) -> list[str]:
    """The words that start one of Ray's scripts. -P keeps our folder off its path."""
    words: list[str] = real(component, *arguments, **keywords)
    if component != "dashboard_agent":
        return words
    return [*words, "-P", str(Path(__file__).with_name("bare_agent.py"))]


def _start_and_wait(node: Any, real: Any) -> None:
    """Start the node and wait for it. Ray itself looks for it only once a second."""
    real(node)
    with suppress(AttributeError):
        for _ in range(MOST_LOOKS):
            if node.get_gcs_client().get_all_node_info():
                return
            time.sleep(LOOK_EVERY)
