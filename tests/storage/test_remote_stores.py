"""S3 and MLflow servers, real ones on loopback, and what happens when they are away."""

import contextlib
import errno
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import boto3
import pytest
from mlflow import MlflowClient
from moto.s3.responses import S3Response
from moto.server import ThreadedMotoServer
from pyarrow import fs

from pmp_ray import InputError, load_results
from pmp_ray.storage import lease
from pmp_ray.storage.folder import Folder
from pmp_ray.tracking.tracker import Tracker
from tests.helpers import (
    QUICK,
    SMALL,
    answers,
    assert_same_results,
    finish,
    free_port,
    start,
    wait_until,
)

WORK = ("mechanisms=[pmp,rsd_optimal]", "in_process=true")
SECRET = "made-up-secret"


@pytest.fixture
def bucket(monkeypatch):
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
    }.items():
        monkeypatch.setenv(name, value)
    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    boto3.client("s3", endpoint_url=f"http://127.0.0.1:{port}").create_bucket(Bucket=f"b{port}")
    yield f"s3://key:{SECRET}@b{port}/out?region=us-east-1&scheme=http&endpoint_override=127.0.0.1:{port}"
    server.stop()


def test_a_sweep_on_s3_resumes_and_keeps_its_secret(bucket, command):
    runs = [
        command("sweep", *SMALL, *WORK, f"seeds={seeds}", f"output={bucket}") for seeds in (1, 2)
    ]
    runs.append(command("verify", f"input={bucket}"))
    assert [run.returncode for run in runs] == [0, 0, 0]
    assert "1 seeds computed and 1 already done" in runs[1].stdout
    assert set(load_results(bucket).metrics.seed) == {0, 1}
    remote, root = fs.FileSystem.from_uri(bucket)
    for info in remote.get_file_info(fs.FileSelector(root, recursive=True)):
        if info.is_file:
            (copy := Path("copy", info.path.removeprefix(f"{root}/"))).parent.mkdir(
                parents=True, exist_ok=True
            )
            copy.write_bytes(remote.open_input_file(info.path).read())
    command("sweep", *QUICK, WORK[0], "seeds=2", "output=local")
    assert_same_results("copy", "local")
    written = [Path("copy/manifest.json").read_bytes(), Path("mlflow.db").read_bytes()]
    assert not any(SECRET.encode() in data for data in written)
    assert not any(SECRET in run.stdout + run.stderr for run in runs)


def test_a_passing_s3_error_deletes_nothing_and_calls_nothing_damaged(bucket, command, monkeypatch):
    monkeypatch.setattr(lease, "SETTLE", 0.0)
    sweep = ("sweep", *QUICK, WORK[0], "seeds=1", f"output={bucket}")
    command(*sweep)
    files, answer = Folder(bucket).read_all("metrics"), S3Response._key_response_get

    def failing(response, *arguments):
        if ".arrow" in response.uri:
            return 403, {}, "<Error><Code>ExpiredToken</Code><Message>Expired</Message></Error>"
        return answer(response, *arguments)

    with monkeypatch.context() as outage:
        outage.setattr(S3Response, "_key_response_get", failing)
        for arguments in sweep, ("report", f"input={bucket}"), ("verify", f"input={bucket}"):
            done = command(*arguments)
            assert (done.returncode, "Cannot read" in done.stderr) == (2, True)
            assert not any(word in done.stderr.lower() for word in ("delete", "damaged"))
    assert Folder(bucket).read_all("metrics") == files
    assert "0 seeds computed and 1 already done" in command(*sweep).stdout


def test_a_lease_keeps_out_a_second_run_but_not_after_its_holder_died(bucket, monkeypatch):
    for name, seconds in ("RENEW_EVERY", 0.2), ("SETTLE", 0.0):
        monkeypatch.setattr(lease, name, seconds)
    with (
        Folder(bucket).claimed(),
        pytest.raises(InputError, match="Another run"),
        Folder(bucket).claimed(),
    ):
        pass
    monkeypatch.setattr(lease, "DEAD_AFTER", 0.5)
    Folder(bucket).write(lease.NAME, "left by a killed run")
    with Folder(bucket).claimed():
        assert Folder(bucket).read(lease.NAME) != b"left by a killed run"
    assert not Folder(bucket).exists(lease.NAME)


def test_ctrl_c_during_an_upload_leaves_the_whole_object(bucket, monkeypatch):
    folder, data = Folder(bucket), os.urandom(100_000)
    real = folder._fs

    @contextlib.contextmanager
    def interrupted(*arguments, **options):
        """Arrow commits whatever was written by the time that its stream is closed."""

        def write(data):
            stream.write(data[:1000])
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            time.sleep(0.3)
            stream.write(data[1000:])

        with real.open_output_stream(*arguments, **options) as stream:
            yield SimpleNamespace(write=write)

    monkeypatch.setattr(folder, "_fs", SimpleNamespace(open_output_stream=interrupted))
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            folder.write("file", data)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert Folder(bucket).read("file") == data


def test_a_file_system_without_locks_gets_a_lease_that_a_killed_run_cannot_keep(
    tmp_path, monkeypatch
):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_locks)
    for name, seconds in ("RENEW_EVERY", 0.1), ("SETTLE", 0.0), ("DEAD_AFTER", 1.0):
        monkeypatch.setattr(lease, name, seconds)
    for name in ".lock", lease.NAME:
        (tmp_path / name).write_text("left by a killed run on another node")
    with (
        Folder(tmp_path).claimed(),
        pytest.raises(InputError, match="Another run"),
        Folder(tmp_path).claimed(),
    ):
        pass


def tracked(uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    with Tracker() as tracker:
        tracker.submit(lambda runs: runs.open("key", "name", {}, {}))
        tracker.submit(lambda runs: runs.attach("key", {"page.html": "text"}))


def test_each_fault_of_a_store_gets_its_own_remedy_and_no_run_is_left_running(
    tmp_path, monkeypatch, caplog
):
    client = MlflowClient(uri := f"sqlite:///{tmp_path}/store.db")
    # The bucket is never reached: without boto3 there is no client to reach it with.
    monkeypatch.setitem(sys.modules, "boto3", None)
    experiment = client.create_experiment("pmp-ray", "s3://nowhere/artifacts")
    tracked(uri, monkeypatch)
    assert "pip install boto3" in caplog.text
    assert [run.info.status for run in client.search_runs([experiment])] == ["FINISHED"]

    shutil.copy(tmp_path / "store.db", other := tmp_path / "other.db")
    with contextlib.closing(sqlite3.connect(other)) as database, database:
        database.execute("update alembic_version set version_num = '451aebb31d03'")
    tracked(f"sqlite:///{other}", monkeypatch)
    assert "mlflow db upgrade" in caplog.text


def seeds_logged(client):
    """For each cell's run, the steps of one series."""
    runs = client.search_runs([client.get_experiment_by_name("pmp-ray").experiment_id])
    assert {run.info.status for run in runs} == {"FINISHED"}
    series = [client.get_metric_history(run.info.run_id, "seed/pmp/envy_pct") for run in runs]
    return len(runs), [sorted(point.step for point in own) for own in series if own]


def test_a_later_run_fills_in_a_server_that_was_away(command, monkeypatch, tmp_path):
    port = free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://user:{SECRET}@127.0.0.1:{port}")
    away = command("sweep", *SMALL, *WORK, "seeds=2", "output=out")
    assert away.returncode == 0
    assert "is not being updated" in away.stderr
    assert SECRET not in away.stdout + away.stderr + Path("out/manifest.json").read_text()

    options = [
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
        "--backend-store-uri",
        f"sqlite:///{tmp_path}/server.db",
    ]
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options],
        stderr=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        wait_until(lambda: answers(port), server)
        client = MlflowClient(f"http://127.0.0.1:{port}")
        for seeds in 2, 3, 3:
            assert command("sweep", *SMALL, *WORK, f"seeds={seeds}", "output=out").returncode == 0
            assert seeds_logged(client) == (2, [list(range(seeds))])
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def test_a_server_that_never_answers_does_not_stop_a_sweep(command, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
        done = command("sweep", *SMALL, *WORK, "seeds=2", "output=out")
    assert done.returncode == 0
    assert "is not being updated" in done.stderr


def test_two_sweeps_create_and_share_one_store(tmp_path):
    sweeps = [
        start("sweep", *SMALL, *WORK, "seeds=2", f"output={name}", cwd=tmp_path) for name in "ab"
    ]
    assert [finish(sweep).returncode for sweep in sweeps] == [0, 0]
    assert seeds_logged(MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")) == (4, [[0, 1], [0, 1]])
