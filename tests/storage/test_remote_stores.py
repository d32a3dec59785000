"""S3, a real server on loopback, and what happens when it is away."""

import contextlib
import errno
import os
import signal
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import boto3
import pytest
from moto.s3.responses import S3Response
from moto.server import ThreadedMotoServer
from pyarrow import fs

from pmp_ray import InputError, load_results
from pmp_ray.storage import lease
from pmp_ray.storage.folder import Folder
from tests.helpers import (
    QUICK,
    SMALL,
    assert_same_results,
    free_port,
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
