"""`jobs/submit.sh` from a laptop, which alone has her tables and her code."""

import shutil

import pytest

from tests.helpers import ROOT, assert_same_results, finish, start
from tests.hosts.her_sweep import HER_CODE, HER_MECHANISM, give_her_code
from tests.hosts.network import HOME
from tests.hosts.ray_nodes import RayNodes

pytestmark = pytest.mark.slow_hosts

SUBMIT = ROOT / "jobs/submit.sh"
IN_PROCESS = ("in_process=true", "tracking=false")
TINY_FIT = ("rounds=20", "covariance_draws=100")


@pytest.fixture(scope="module")
def cluster(network, s3_if_installed):
    """The network, with a Ray whose head serves the Jobs API."""
    RayNodes(network, jobs_api=True).add_missing_workers()
    return network


def submit(network, *arguments, status=0, **variables):
    env = {"RAY_API_SERVER_ADDRESS": f"http://{network.head.address}:8265", **variables}
    return network.laptop.run(SUBMIT, *arguments, status=status, env=env)


def here(name, *settings, cwd):
    """Run a command in one process, outside the hosts."""
    env = {"PYTHONPATH": f"{ROOT}:{HER_CODE}"}
    done = finish(start(name, *settings, cwd=cwd, env=env))
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_laptop_submits_her_tables_model_and_code(s3, cluster, mlflow, tmp_path):
    here("export", "university=tiny", "output=tables", cwd=tmp_path)
    here("calibrate", "input=tables", *TINY_FIT, *IN_PROCESS, "output=fit", cwd=tmp_path)
    settings = (
        "input=tables",
        "model=fit",
        *HER_MECHANISM,
        "priority=year_first",
        "reserve_markets=4",
        "report=false",
    )
    here("sweep", *settings, *IN_PROCESS, "output=out", cwd=tmp_path)
    for folder in "tables", "fit":
        shutil.copytree(tmp_path / folder, cluster.laptop.home / folder)
    for name in "diary.txt", "tables/diary.txt":
        (cluster.laptop.home / name).write_text("not for the cluster")
    give_her_code(cluster.laptop)

    printed = submit(
        cluster,
        "sweep",
        *settings,
        "connect_timeout=120",
        f"output={s3.uri('submitted')}",
        MLFLOW_TRACKING_URI=mlflow.uri.replace("://", "://ann:hunter2@"),
        MLFLOW_EXPERIMENT_NAME="submitted",
    )
    assert "Uploading student records" in printed
    assert "hunter2" not in printed
    assert_same_results(s3.download("submitted"), tmp_path / "out")
    assert {run["status"] for run in mlflow.runs_of("submitted")} == {"FINISHED"}
    (unpacked,) = cluster.head.disk.glob("ray/session_2*/runtime_resources/working_dir_files/*/fit")
    arrived = {path.name for path in unpacked.parent.rglob("*.*") if path.suffix != ".pyc"}
    tables = {path.name for path in (tmp_path / "tables").glob("*.csv")}
    assert arrived == {*tables, "model.json", "her_study.py", "her_helpers.py"}


def test_a_submitted_calibration_takes_tables_from_outside_the_working_folder(cluster, tmp_path):
    settings = (*TINY_FIT, "tracking=false")
    here("export", "university=tiny", "output=autumn", cwd=tmp_path)
    here("calibrate", "input=autumn", *settings, "in_process=true", "output=fit", cwd=tmp_path)
    shutil.copytree(tmp_path / "autumn", cluster.laptop.disk / "autumn")
    submit(cluster, "calibrate", "input=../autumn", *settings, f"output={HOME}/her fit")
    estimates = (cluster.head.home / "her fit/parameters.csv").read_text()
    assert estimates == (tmp_path / "fit/parameters.csv").read_text()


def test_a_job_that_fails_gives_its_error_and_its_status(cluster):
    printed = submit(
        cluster, "sweep", "input=/absent", "tracking=false", f"output={HOME}/none", status=2
    )
    assert "Error: input: /absent does not exist" in printed


def test_a_wrong_token_is_an_error_before_any_upload(cluster):
    shutil.copytree(ROOT / "docs/examples/term", cluster.laptop.home / "term")
    settings = ("input=term", "tracking=false", f"output={HOME}/none")
    printed = submit(cluster, "sweep", *settings, status=1, RAY_AUTH_TOKEN="0" * 64)
    assert "RAY_AUTH_TOKEN" in printed
    assert "Traceback" not in printed
    assert "Uploading" not in printed
