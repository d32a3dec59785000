"""What the Slurm job asks of Slurm and Ray, with each of their commands replaced by a recorder."""

import os
import shutil
import subprocess

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("timeout"), reason="needs bash and coreutils")

# As the real ones do, a node that has started and its `srun` last until `scancel`.
RECORDER = """#!/usr/bin/env bash
name="$(basename "$0")"
echo "$name $*" >>"$CALLS"
until_cancelled() {
  until [ "$(grep -c '^scancel' "$CALLS")" -gt "${SIGNALS_MISSED:-0}" ]; do /bin/sleep 0.05; done
}
head_is_up() { [ "$(grep -c '^ray start --head' "$CALLS")" -gt "$HEAD_FAILURES" ]; }
other_is_up() { grep -q '^ray start --address' "$CALLS"; }
case "$name $1 $2" in
  "scontrol show "*) printf 'first\\nsecond\\n' ;;
  "srun "*) for node in 0 1; do SLURM_NODEID=$node SLURM_STEP_ID=0 "${@: -5}" & done; wait ;;
  "ray start --head") head_is_up && until_cancelled ;;
  "ray start "*) until_cancelled ;;
  "ray status "*) [ -z "$SILENT" ] && head_is_up && other_is_up && echo CPU ;;
  "sleep "*) /bin/sleep 0.1 ;;
esac
"""


def run_job(folder, head_failures=0, **variables):
    """Run the job on two nodes. Returns how it ended, and each command that it ran."""
    for name in "scontrol", "srun", "scancel", "ray", "python", "sleep":
        (folder / name).write_text(RECORDER)
        (folder / name).chmod(0o755)
    env = {
        "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}",
        "CALLS": str(folder / "calls"),
        "HEAD_FAILURES": str(head_failures),
        **dict.fromkeys(["HOME", "TMPDIR"], str(folder)),
        "SLURM_JOB_ID": "7",
        "SLURM_JOB_NODELIST": "first,second",
        "SLURM_JOB_NUM_NODES": "2",
        "SLURM_CPUS_PER_TASK": "16",
        **variables,
    }
    words = ["bash", ROOT / "jobs/slurm.sbatch", "sweep", "seeds=3"]
    done = subprocess.run(words, env=env, capture_output=True, text=True, timeout=300)
    return done, (folder / "calls").read_text().splitlines()


def starting_with(start, calls):
    return [call.split() for call in calls if call.startswith(start)]


def test_every_node_gets_its_cpus_and_joins_the_first(tmp_path):
    done, calls = run_job(tmp_path)
    assert done.returncode == 0, done.stderr
    (step,) = starting_with("srun", calls)
    (head,) = starting_with("ray start --head", calls)
    (other,) = starting_with("ray start --address", calls)
    assert "--cpus-per-task=16" in step
    assert {"--port=6379", "--num-cpus=16"} <= set(head)
    assert {"--address=first:6379", "--num-cpus=16"} <= set(other)
    ran_at = calls.index("python -m pmp_ray.sweep ray_address=first:6379 seeds=3")
    assert calls[ran_at + 1] == "scancel --signal=KILL 7.0"


def test_a_head_that_fails_twice_is_started_a_third_time(tmp_path):
    done, calls = run_job(tmp_path, head_failures=2)
    assert done.returncode == 0, done.stderr
    assert len(starting_with("ray start --head", calls)) == 3
    assert len(starting_with("python -m", calls)) == 1


@pytest.mark.parametrize("signals_missed", ["0", "2"])
def test_a_head_that_always_fails_ends_the_job(tmp_path, signals_missed):
    done, calls = run_job(tmp_path, head_failures=99, SIGNALS_MISSED=signals_missed)
    assert done.returncode == 1
    assert "Ray's head did not start on first: every try failed" in done.stderr
    assert len(starting_with("ray start --head", calls)) == 3
    assert starting_with("python -m", calls) == []


def test_a_head_that_never_answers_ends_the_job(tmp_path):
    done, calls = run_job(tmp_path, SILENT="yes", PMP_RAY_HEAD_WAIT="0")
    assert done.returncode == 1
    assert "Ray's head did not start on first: no answer within 0 s" in done.stderr
    assert "scancel --signal=KILL 7.0" in calls
    assert starting_with("python -m", calls) == []
