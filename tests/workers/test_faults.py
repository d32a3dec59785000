"""Each fault, on real parts. Afterwards the results equal an undisturbed run's."""

import contextlib
import json
import os
import random
import re
import resource
import shlex
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import psutil
import pytest
from mlflow import MlflowClient

from pmp_ray import RunError
from pmp_ray.progress import status
from pmp_ray.workers.cluster import Cluster, ClusterOptions
from pmp_ray.workers.joining import join
from tests.helpers import (
    QUICK,
    ROOT,
    SMALL,
    assert_same_results,
    finish,
    free_port,
    is_older,
    read,
    start,
    wait_until,
)
from tests.local_cluster import ACTIVATED, local_cluster

WORK = ("mechanisms=[pmp,rsd_optimal,da_mtb]", "seeds=60")
TINY_FIT = ("university=tiny", "rounds=20", "covariance_draws=100", "tracking=false")

# These nodes share one address. Those of `make test-hosts` do not, and are lost on any Ray.
kills_a_node = pytest.mark.skipif(
    is_older("ray", than="2.54"),
    reason="this Ray attaches a driver to any node at its address, even the one that is killed",
)


def done_in(folder):
    return len(list(Path(folder).glob("metrics/*.arrow")))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert finish(start("sweep", *QUICK, *WORK, "output=out", cwd=folder)).returncode == 0
    return folder / "out"


@pytest.fixture(scope="module")
def cluster():
    with local_cluster() as own:
        own.add_node()
        yield own


def on(cluster, *arguments, cwd, name="sweep"):
    common = (*SMALL, "tracking=false") if name == "sweep" else ()
    return start(
        name, *common, "output=out", *arguments, cwd=cwd, env={"RAY_ADDRESS": cluster.address}
    )


@kills_a_node
def test_the_pool_takes_in_a_new_node_and_outlives_the_old_one(cluster, undisturbed, tmp_path):
    (old,), sweep = cluster.nodes, on(cluster, *WORK, cwd=tmp_path)
    wait_until(lambda: done_in(tmp_path / "out") >= 3, sweep)
    cluster.kill_node(old)
    assert done_in(tmp_path / "out") < 60
    cluster.add_node()
    done = finish(sweep)
    assert (done.returncode, "Lost a worker on" in done.stderr) == (0, True)
    assert_same_results(tmp_path / "out", undisturbed)


def test_a_job_runs_again_after_its_actor_dies_and_is_recorded_if_it_always_fails(
    cluster, command, tmp_path
):
    (lives := tmp_path / "lives").mkdir()
    (lives / "one").touch()
    (fault := tmp_path / "fault").touch()
    dies = f"{{_target_:tests.custom_mechanisms.dies_on_seed_one,lives:{lives}}}"
    arguments = [
        "seeds=4",
        "mechanisms=[dies,pmp,raises]",
        f"+custom.dies={dies}",
        f"+custom.raises={{_target_:tests.custom_mechanisms.raises_on_seed_one,while_exists:{fault}}}",
    ]
    failed = finish(on(cluster, *arguments, cwd=tmp_path))
    assert failed.returncode == 1
    assert not list(lives.iterdir())
    assert set(read("out", "metrics").seed) == {0, 2, 3}
    (path,) = Path("out/failures").iterdir()
    record = json.loads(path.read_text())
    assert (record["seed"], record["error"].endswith("ZeroDivisionError: planted")) == (1, True)
    assert record["error"].startswith('Your mechanism "raises"')
    assert record["reproduce"] in failed.stdout
    again = shlex.split(record["reproduce"])[3:]
    reproduced = command("sweep", *again)
    assert (reproduced.returncode, 'raise ZeroDivisionError("planted")' in reproduced.stdout) == (
        1,
        True,
    )
    fault.unlink()
    assert command("sweep", *again).returncode == 0
    assert not path.exists()
    command("sweep", *QUICK, *arguments, "output=clean")
    assert_same_results("out", "clean")


@kills_a_node
def test_a_calibration_survives_a_nodes_death(cluster, command, tmp_path):
    (old,), fit = cluster.nodes, on(cluster, *TINY_FIT, cwd=tmp_path, name="calibrate")
    wait_until((tmp_path / "out/checkpoint.json").exists, fit)
    cluster.kill_node(old)
    assert not Path("out/model.json").exists()
    cluster.add_node()
    clean = command("calibrate", *TINY_FIT, "in_process=true", "output=clean")
    assert finish(fit).returncode == clean.returncode == 0
    assert Path("out/parameters.csv").read_text() == Path("clean/parameters.csv").read_text()


def test_a_job_is_submitted_through_the_jobs_api(cluster, undisturbed, tmp_path):
    env = {
        **os.environ,
        "PATH": ACTIVATED,
        "RAY_API_SERVER_ADDRESS": f"http://127.0.0.1:{cluster.dashboard_port}",
    }
    arguments = [
        ROOT / "jobs/submit.sh",
        "sweep",
        *SMALL,
        *WORK,
        "tracking=false",
        f"output={tmp_path}/out",
    ]
    done = subprocess.run(arguments, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert_same_results(tmp_path / "out", undisturbed)


@kills_a_node
def test_a_node_with_another_version_is_refused(cluster, tmp_path):
    shutil.copytree(ROOT / "pmp_ray", tmp_path / "other/pmp_ray")
    source = tmp_path / "other/pmp_ray/__init__.py"
    source.write_text(source.read_text().replace('__version__ = "', '__version__ = "99.'))
    cluster.kill_node(cluster.nodes[0])
    stranger = cluster.add_node(path=tmp_path / "other")
    refused = finish(on(cluster, *WORK, cwd=tmp_path))
    cluster.kill_node(stranger)
    cluster.add_node()
    assert refused.returncode == 1
    assert "has pmp-ray 99." in refused.stderr
    assert "Traceback" not in refused.stderr
    assert done_in(tmp_path / "out") == 0


@kills_a_node
def test_a_node_without_pmp_ray_is_named_and_left_out(cluster, undisturbed, tmp_path):
    (tmp_path / "bare/pmp_ray").mkdir(parents=True)
    (tmp_path / "bare/pmp_ray/__init__.py").write_text("raise ImportError('not on this node')")
    bare = cluster.add_node(path=tmp_path / "bare")
    try:
        done = finish(on(cluster, *WORK, cwd=tmp_path))
    finally:
        cluster.kill_node(bare)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("cannot import pmp-ray (not on this node), and is left out") == 1
    assert "1 worker on 1 node" in done.stderr
    assert "went through the driver" not in done.stdout
    assert_same_results(tmp_path / "out", undisturbed)


@kills_a_node
def test_a_frozen_worker_holds_nothing_up_and_her_code_needs_no_install(cluster, tmp_path):
    # Her function imports a helper only as it runs, and freezes the first worker to get seed 3.
    (hers := tmp_path / "hers").mkdir()
    (hers / "helper.py").write_text("NAME = 'da_stb'")
    (hers / "mine.py").write_text(
        "import os, pathlib, signal, pmp_ray\n"
        "def da(market, lottery, life):\n"
        "    import helper\n"
        "    if lottery.seed.number == 3 and pathlib.Path(life).exists():\n"
        "        pathlib.Path(life).rename(f'{life}-{os.getpid()}')\n"
        "        os.kill(os.getpid(), signal.SIGSTOP)\n"
        "    return pmp_ray.solve(market, lottery, helper.NAME)\n"
    )
    (life := tmp_path / "life").touch()
    work = (*SMALL, "tracking=false", "seeds=12", "mechanisms=[mine,da_stb]", "output=out")
    work += (f"+custom.mine={{_target_:mine.da,life:{life}}}",)
    env = {"RAY_ADDRESS": cluster.address, "PYTHONPATH": f"{hers}{os.pathsep}{ROOT}"}
    second = cluster.add_node()
    try:
        done = finish(start("sweep", *work, cwd=tmp_path, env=env), timeout=200)
    finally:
        for frozen in tmp_path.glob("life-*"):
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(frozen.name.partition("-")[2]), signal.SIGKILL)
        cluster.kill_node(second)
    assert (done.returncode, life.exists()) == (0, False), done.stderr
    utilities = read(tmp_path / "out", "utilities")
    mine, ours = (utilities[utilities.mechanism == name] for name in ("mine", "da_stb"))
    assert set(mine.seed) == set(range(12))
    assert mine.utility.tolist() == ours.utility.tolist()


@kills_a_node
def test_idle_workers_give_their_cpus_back_and_a_wait_for_one_is_shown(
    cluster, monkeypatch, caplog
):
    import ray

    monkeypatch.setattr("pmp_ray.workers.staff.RELEASE_AFTER", 0.5)
    monkeypatch.setattr("pmp_ray.workers.staff.PLACED_WITHIN", 0.5)
    monkeypatch.setattr("pmp_ray.workers.actors.OVERDUE_AT_LEAST", 1e9)
    monkeypatch.setattr(status, "propagate", True)
    caplog.set_level("INFO", status.name)

    def wait_for_a_free_cpu(_, job):
        deadline = time.monotonic() + 100
        while job == 0 and ray.available_resources().get("CPU", 0) < 1:
            assert time.monotonic() < deadline
            time.sleep(0.2)
        return job

    second = cluster.add_node()
    options = ClusterOptions(workers=3, ray_address=cluster.address)
    try:
        with Cluster(options) as joined, joined.pool(None) as pool:
            wait_until(lambda: ray.cluster_resources()["CPU"] == 2)
            assert dict(pool.map(wait_for_a_free_cpu, range(4))) == {0: 0, 1: 1, 2: 2, 3: 3}
    finally:
        cluster.kill_node(second)
    assert re.search(r"waiting for \d free CPU", caplog.text)


def with_startup_code(folder, code):
    """A path under which every Python runs this code first."""
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(code)
    return f"{folder}{os.pathsep}{ROOT}"


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (
            "import importlib.metadata as m; real = m.version\n"
            "m.version = lambda name: '0.9' if name == 'highspy' else real(name)",
            "highspy 0.9",
        ),
        ("import ray; ray.__version__ = '2.1.0'", "and this machine has Ray 2.1.0"),
    ],
    ids=["library", "ray"],
)
def test_a_mismatch_with_the_cluster_names_both_versions(cluster, tmp_path, code, message):
    env = {"RAY_ADDRESS": cluster.address, "PYTHONPATH": with_startup_code(tmp_path / "site", code)}
    refused = finish(start("sweep", *SMALL, "tracking=false", cwd=tmp_path, env=env))
    assert (refused.returncode, message in refused.stderr) == (1, True), refused.stderr
    assert version("highspy" if "highspy" in message else "ray") in refused.stderr
    assert "Cannot reach" not in refused.stderr


def test_under_uv_run_the_working_folder_is_not_sent_to_the_cluster(cluster, tmp_path):
    if (uv := shutil.which("uv", path=ACTIVATED)) is None:
        pytest.skip("needs uv")
    (tmp_path / "students.csv").write_text("private")
    run = [uv, "run", "--offline", "--no-project", "--python", sys.executable, "python", "-m"]
    env = {**os.environ, "RAY_ADDRESS": cluster.address, "PYTHONPATH": str(ROOT)}
    del env["RAY_ENABLE_UV_RUN_RUNTIME_ENV"]
    work = ["pmp_ray.sweep", *SMALL, "tracking=false", "seeds=1", "mechanisms=[da]"]
    done = subprocess.run([*run, *work], cwd=tmp_path, env=env, capture_output=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert not list(cluster.scratch.rglob("students.csv"))


class KillsItsReader:
    def __reduce__(self):
        return os._exit, (1,)


def test_workers_that_die_as_they_start_end_the_run(cluster, monkeypatch):
    monkeypatch.setattr("pmp_ray.workers.staff.MOST_FAILED_STARTS", 2)
    with (
        pytest.raises(RunError, match="Workers die as they start"),
        Cluster(ClusterOptions(ray_address=cluster.address)) as joined,
        joined.pool(KillsItsReader()) as pool,
    ):
        list(pool.map(max, [1]))


def test_a_ray_that_fails_to_start_is_an_error_with_a_way_round(command, monkeypatch):
    monkeypatch.setattr("pmp_ray.workers.cluster.OBJECT_STORE_BYTES", 1)
    failed = command("sweep", *SMALL, "tracking=false")
    assert failed.returncode == 1
    assert re.search("Ray did not start: .* in_process=true", failed.stderr)


def test_after_the_heads_death_the_same_command_resumes(undisturbed, command, tmp_path):
    env = {"RAY_gcs_rpc_server_reconnect_timeout_s": "2"}  # in place of a minute
    sweep = start(
        "sweep", *SMALL, *WORK, "tracking=false", "workers=1", "output=out", cwd=tmp_path, env=env
    )
    wait_until(lambda: done_in("out") >= 2, sweep)
    family = psutil.Process(sweep.pid).children(recursive=True)
    for process in family:
        with contextlib.suppress(psutil.Error):
            # A worker would go on for a moment without them, and might finish so short a sweep.
            is_worker = "".join(process.cmdline()).startswith("ray::Worker")
            if is_worker or process.name() in ("gcs_server", "raylet"):
                process.kill()
    stopped = finish(sweep, timeout=120)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()
    assert (stopped.returncode, done_in("out") < 60) == (1, True), stopped.stderr
    assert command("sweep", *QUICK, *WORK, "output=out").returncode == 0
    assert_same_results("out", undisturbed)


def test_an_unreachable_cluster_is_an_error_within_the_stated_time(command):
    refused = command(
        "sweep",
        *SMALL,
        "tracking=false",
        f"ray_address=127.0.0.1:{free_port()}",
        "connect_timeout=3",
    )
    assert refused.returncode == 1
    assert "Cannot reach the Ray cluster" in refused.stderr
    assert "within 3 s" in refused.stderr


def test_a_client_tries_again_when_the_head_fails_to_take_it(monkeypatch):
    faults = [RuntimeError("Starting Ray client server failed"), ConnectionError("No token")]

    def init(**_):
        raise faults.pop(0)

    monkeypatch.setattr("ray.init", init)
    with socket.create_server(("127.0.0.1", 0)) as head, pytest.raises(RunError, match="No token"):
        join(f"ray://127.0.0.1:{head.getsockname()[1]}", 5)
    with pytest.raises(RunError, match=r"Cannot reach .* refused"):
        join(f"ray://127.0.0.1:{free_port()}", 5)


def wait_for_a_tracked_run(sweep, family, store):
    """MLflow starts in the background. The workers are held meanwhile, or they might finish."""

    def has_run():
        with (
            contextlib.suppress(sqlite3.Error),
            contextlib.closing(sqlite3.connect(f"file:{store}?mode=ro", uri=True)) as database,
        ):
            return database.execute("select count(*) from runs").fetchone()[0] > 0

    workers = []
    for process in family:
        with contextlib.suppress(psutil.Error):
            if "".join(process.cmdline()).startswith("ray::Worker"):
                process.suspend()
                workers.append(process)
    try:
        wait_until(has_run, sweep)
    finally:
        for process in workers:
            process.resume()


@pytest.mark.parametrize(
    "stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda own: own.name
)
def test_a_stopped_sweep_leaves_no_process_and_resumes(stop, undisturbed, command, tmp_path):
    tracked = stop == signal.SIGTERM
    # A test runner in the background passes on an ignored SIGINT; a terminal does not.
    sweep = start(
        "sweep",
        *SMALL,
        *WORK,
        "output=out",
        "workers=1",
        f"tracking={tracked}",
        f"in_process={stop == signal.SIGKILL}",  # `make soak` kills drivers that are on Ray
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: done_in("out") >= 3, sweep)
    family = psutil.Process(sweep.pid).children(recursive=True)
    if tracked:
        wait_for_a_tracked_run(sweep, family, tmp_path / "mlflow.db")
    # Ctrl-C goes to the whole group, and `kill` to one process.
    (os.killpg if stop == signal.SIGINT else os.kill)(sweep.pid, stop)
    stopped = finish(sweep)
    _, alive = psutil.wait_procs(family, timeout=10)
    left = []
    for process in alive:
        with contextlib.suppress(psutil.NoSuchProcess):
            left += [process.name()] * (process.status() != psutil.STATUS_ZOMBIE)
            process.kill()
    assert 3 <= done_in("out") < 60
    if stop != signal.SIGKILL:
        assert (stopped.returncode, left) == (1, [])
        assert "To resume:\n  python -m pmp_ray.sweep university=tiny" in stopped.stderr
        assert "Traceback" not in stopped.stderr
    if tracked:
        assert {
            run.info.status
            for run in MlflowClient(f"sqlite:///{tmp_path}/mlflow.db").search_runs(["1"])
        } == {"KILLED"}
    assert command("sweep", *QUICK, *WORK, "output=out").returncode == 0
    assert_same_results("out", undisturbed)


def test_a_sweep_resumes_after_a_write_fails(undisturbed, command, tmp_path):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    full = finish(start("sweep", *QUICK, *WORK, "output=out", cwd=tmp_path, preexec_fn=little_room))
    assert full.returncode == 1
    assert "Cannot write out/" in full.stderr
    assert "Traceback" not in full.stderr
    assert not list(Path("out").rglob(".partial*"))
    assert command("sweep", *QUICK, *WORK, "output=out").returncode == 0
    assert_same_results("out", undisturbed)


def test_truncated_and_missing_files_are_noticed_and_computed_again(undisturbed, command):
    shutil.copytree(undisturbed, "out")
    for place, dataset in enumerate(["metrics", "allocations", "prices", "reserves"]):
        path = sorted(Path("out", dataset).iterdir())[place % 3]
        path.write_bytes(path.read_bytes()[: 700 * place])
    sorted(Path("out/budgets").iterdir())[9].unlink()
    done = command("sweep", *QUICK, *WORK, "output=out")
    assert "4 seeds computed" in done.stdout
    assert done.stderr.count("was damaged") == 4
    assert_same_results("out", undisturbed)


def test_a_second_sweep_is_kept_out_of_a_folder_in_use(undisturbed, command, tmp_path):
    first = start("sweep", *QUICK, *WORK, "output=out", cwd=tmp_path)
    wait_until(lambda: done_in("out") >= 1, first)
    first.send_signal(signal.SIGSTOP)
    second = command("sweep", *QUICK, *WORK, "output=out")
    first.send_signal(signal.SIGCONT)
    assert (second.returncode, finish(first).returncode) == (2, 0)
    assert "Another run is writing" in second.stderr
    assert_same_results("out", undisturbed)


@pytest.mark.soak
@kills_a_node
def test_twenty_random_kills_change_nothing(cluster, tmp_path):
    work, rng, kills = (WORK[0], "seeds=900"), random.Random(0), []
    assert finish(start("sweep", *QUICK, *work, "output=clean", cwd=tmp_path)).returncode == 0
    cluster.add_node()
    sweep = on(cluster, *work, cwd=tmp_path)
    while len(kills) < 20:
        before = done_in(tmp_path / "out")
        wait_until(lambda before=before: done_in(tmp_path / "out") > before, sweep)
        time.sleep(rng.random() / 2)
        victim, node = rng.choice(["actor", "node", "driver"]), rng.choice(cluster.nodes)
        if victim == "driver":
            sweep.kill()
            finish(sweep)
            sweep = on(cluster, *work, cwd=tmp_path)
        elif victim == "node":
            cluster.kill_node(node)
            cluster.add_node()
        elif actors := [own for node in cluster.nodes for own in cluster.workers(node)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                rng.choice(actors).kill()
        else:
            continue
        kills.append((victim, done_in(tmp_path / "out")))
    print(kills)
    assert kills[-1][1] < 900
    assert finish(sweep).returncode == 0
    assert_same_results(tmp_path / "out", tmp_path / "clean")
