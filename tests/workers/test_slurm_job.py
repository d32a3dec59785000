"""What the Slurm job asks of Slurm and Ray, with each of their commands replaced by a recorder."""

import os
import shutil
import subprocess

import pytest

from tests.helpers import ROOT

RECORDER = """#!/usr/bin/env bash
name="$(basename "$0")"
echo "$name $*" >>"$CALLS"
case "$name $1" in
  "scontrol show") printf 'first\\nsecond\\n' ;;
  "srun "*) for node in 0 1; do SLURM_NODEID=$node "${@: -4}"; done ;;
  "ray status") [ "$(grep -c '^ray start' "$CALLS")" = 2 ] && echo "32 CPU" ;;
  "sleep "*) /bin/sleep 0.1 ;;
esac
"""


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_every_node_gets_its_cpus_and_joins_the_first(tmp_path):
    for name in "scontrol", "srun", "scancel", "ray", "python", "sleep":
        (tmp_path / name).write_text(RECORDER)
        (tmp_path / name).chmod(0o755)
    env = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "CALLS": str(tmp_path / "calls"),
        **dict.fromkeys(["HOME", "TMPDIR"], str(tmp_path)),
        "SLURM_JOB_ID": "7",
        "SLURM_JOB_NODELIST": "first,second",
        "SLURM_JOB_NUM_NODES": "2",
        "SLURM_CPUS_PER_TASK": "16",
    }
    subprocess.run(["bash", ROOT / "jobs/slurm.sbatch", "sweep", "seeds=3"], env=env, check=True)
    calls = (tmp_path / "calls").read_text().splitlines()
    step, head, other = (own for own in calls if own.startswith(("srun", "ray start")))
    assert "--cpus-per-task=16" in step.split()
    assert {"--head", "--port=6379", "--num-cpus=16"} <= set(head.split())
    assert {"--address=first:6379", "--num-cpus=16"} <= set(other.split())
    assert calls[-2:] == [
        "python -m pmp_ray.sweep ray_address=first:6379 seeds=3",
        "scancel --signal=KILL 7.0",
    ]
