"""The files of `jobs/` agree with the package, and survive a journey through Windows."""

import re
import subprocess

import pytest
from omegaconf import OmegaConf

import pmp_ray
from tests.helpers import ROOT


@pytest.mark.parametrize("name", ["Dockerfile", "rayjob.yaml"])
def test_every_image_tag_is_the_packages_version(name):
    tags = re.findall(r"pmp-ray:(\S+)", (ROOT / "jobs" / name).read_text())
    assert set(tags) == {pmp_ray.__version__}


def test_the_head_and_the_workers_get_the_buckets_keys():
    cluster = OmegaConf.load(ROOT / "jobs/rayjob.yaml").spec.rayClusterSpec
    for group in cluster.headGroupSpec, *cluster.workerGroupSpecs:
        (container,) = group.template.spec.containers
        assert container.envFrom == [{"secretRef": {"name": "pmp-ray"}}]


@pytest.mark.parametrize(
    ("name", "shell"), [("submit.sh", []), ("submit.sh", ["bash"]), ("slurm.sbatch", ["bash"])]
)
def test_a_script_with_windows_line_ends_says_so(name, shell, tmp_path):
    script = tmp_path / name
    script.write_bytes((ROOT / "jobs" / name).read_bytes().replace(b"\n", b"\r\n"))
    script.chmod(0o755)
    done = subprocess.run([*shell, script], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith(f"Error: {script} has Windows line ends")
