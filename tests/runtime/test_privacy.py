import os
from pathlib import Path
from unittest import mock

import pytest
from ray._common.usage import usage_lib

from pmp_ray.runtime.privacy import ray_scratch, return_home, starting_ray
from pmp_ray.runtime.redaction import redact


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


def test_ray_still_reads_the_dashboards_config_from_home():
    source = (
        Path(usage_lib.__file__).parents[2] / "dashboard/modules/usage_stats/usage_stats_head.py"
    )
    assert 'os.path.expanduser("~/ray_bootstrap_config.yaml")' in source.read_text()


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
