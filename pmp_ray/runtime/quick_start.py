"""Starting a private Ray without the parts and the pauses that are meant for a large cluster.

`ray.init` has no switches for most of this. In a Ray whose internals have other names, the parts
merely run and the pauses stay.
"""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

# A node's first try at its own object store is too early, and it would rest a second before the
# next. The patience in all is Ray's own, 10 seconds.
QUICK_RETRIES = {
    "RAY_raylet_client_connect_timeout_milliseconds": "20",
    "RAY_raylet_client_num_connect_attempts": "500",
}
LOOK_EVERY, MOST_LOOKS = 0.02, 250  # seconds between looks for the node; then Ray looks for itself


@contextmanager
def quick_start() -> Iterator[None]:
    """Within this, `ray.init` starts no autoscaler, log relay or dashboard, and waits less."""
    from unittest import mock

    from ray._private import utils
    from ray._private.node import Node

    start: Any = vars(Node).get("start_ray_processes")

    def start_and_wait(node: Any) -> None:
        start(node)
        _wait_for_node(node)

    with ExitStack() as stack:
        patch = stack.enter_context
        for name in {"start_monitor", "start_log_monitor", "start_api_server"} & vars(Node).keys():
            patch(mock.patch.object(Node, name))
        # As if the dashboard's libraries were not installed, so that no server of theirs starts.
        patch(mock.patch.object(utils, "get_dashboard_dependency_error", ImportError, create=True))
        if start is not None:
            patch(mock.patch.object(Node, "start_ray_processes", start_and_wait))
        for name in QUICK_RETRIES.keys() - os.environ.keys():
            os.environ[name] = QUICK_RETRIES[name]
            stack.callback(os.environ.pop, name)
        yield


def _wait_for_node(node: Any) -> None:
    """Ray itself looks only once a second."""
    with suppress(AttributeError):
        for _ in range(MOST_LOOKS):
            if node.get_gcs_client().get_all_node_info():
                return
            time.sleep(LOOK_EVERY)
