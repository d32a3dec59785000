import os
import sys
from pathlib import Path
from unittest import mock

import pytest
from ray._common.usage import usage_lib
from ray._private import ray_constants

from pmp_ray import RunError
from pmp_ray.redaction import redact
from pmp_ray.workers.cluster import Cluster
from pmp_ray.workers.private_ray import ray_scratch, return_home, starting_ray, why_not_private


def metadata_requests():
    """How many requests Ray's usage module would send, as its dashboard process calls it."""
    with mock.patch("requests.get", side_effect=usage_lib.requests.ConnectionError) as get:
        usage_lib.get_cluster_config_to_report(
            str(Path("~/ray_bootstrap_config.yaml").expanduser())
        )
    return get.call_count


def test_ray_asks_no_metadata_service_from_its_private_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert metadata_requests() > 0, "Ray no longer asks at all: the private home may be needless"
    with ray_scratch() as scratch, starting_ray(scratch):
        assert metadata_requests() == 0
        return_home()  # as a worker does
        assert Path.home() == tmp_path
    assert os.environ["HOME"] == str(tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_guard_holds_for_this_ray():
    with ray_scratch() as scratch, starting_ray(scratch):
        assert why_not_private() is None


def asks_anyway(path):
    usage_lib.requests.get("a mock stands in for this")


@pytest.mark.parametrize(
    ("owner", "name", "value", "reason"),
    [
        (sys, "platform", "win32", "a home of its own"),
        (ray_constants, "ENABLE_RAY_CLUSTER", True, "keep to loopback"),
        (usage_lib, "get_cluster_config_to_report", asks_anyway, "cloud metadata"),
        (usage_lib, "__file__", "/moved/elsewhere/again/usage_lib.py", "switches"),
    ],
)
def test_no_private_ray_starts_where_the_guard_cannot_hold(owner, name, value, reason):
    with (
        mock.patch("ray.init") as start,
        mock.patch("pmp_ray.workers.cluster._local_cpus"),
        mock.patch.object(owner, name, value),
        pytest.raises(RunError, match=f"{reason}.*in_process=true"),
        Cluster() as cluster,
        cluster.pool(None),
    ):
        pass
    start.assert_not_called()


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3://KEY:se/cret@bucket/a?region=x", "s3://***@bucket/a?region=x"),
        ("at http://u:p@w@127.0.0.1:1 now", "at http://***@127.0.0.1:1 now"),
        ("s3://b/a?session_token=abc&region=x", "s3://b/a?session_token=***&region=x"),
        ("results/a@b", "results/a@b"),
    ],
)
def test_credentials_are_hidden(text, shown):
    assert redact(text) == shown
