"""Who writes a result, and what keeps a run out of a folder."""

import errno
import pickle
import shutil
import threading
from pathlib import Path

import pytest

from pmp_ray import InputError, RunError
from pmp_ray.storage import lease, locks, writers
from pmp_ray.storage.folder import Folder
from pmp_ray.storage.writers import DriverWriter, WorkerWriter, inviting_workers
from tests.helpers import QUICK, assert_same_results

FILES = {"metrics": b"1", "prices": b"2"}
WORK = (*QUICK, "seeds=3", "mechanisms=[pmp]")


def on_a_worker(writer):
    return pickle.loads(pickle.dumps(writer))


def test_a_worker_writes_only_while_its_own_run_holds_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "PROOF_LASTS", 0)
    with inviting_workers(Folder(tmp_path)) as writer:
        late, later = on_a_worker(writer), on_a_worker(writer)
        assert late.write("first", FILES)
        assert later.write("first", FILES)
    assert not late.write("second", FILES)
    with inviting_workers(Folder(tmp_path)):
        assert not later.write("second", FILES)
    assert [path.name for path in tmp_path.rglob("*.*")] == ["first.arrow"] * 2


def test_another_folder_under_the_same_path_is_left_alone(tmp_path):
    with inviting_workers(Folder(tmp_path / "out")) as writer:
        shutil.rmtree(tmp_path / "out")
        assert not on_a_worker(writer).write("part", FILES)
        assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("claims_success", [False, True], ids=["refused", "astray"])
def test_what_a_worker_did_not_write_goes_through_the_driver(command, monkeypatch, claims_success):
    assert "through the driver" not in command("sweep", *WORK, "output=direct").stdout
    monkeypatch.setattr(WorkerWriter, "write", lambda *_: claims_success)
    assert "3 of them went through the driver" in command("sweep", *WORK, "output=out").stdout
    assert_same_results("out", "direct")
    assert not Path("out", writers.SECRET).exists()


def test_the_driver_goes_on_while_its_writes_hang_and_hears_of_one_that_fails():
    store_answers, written = threading.Event(), []

    def write(number):
        assert store_answers.wait(60)
        written.append(number)
        if number == 7:
            raise RunError("full")

    def hand_out():
        with DriverWriter() as writer:
            for number in range(100):
                writer.submit(write, number)
            assert not written
            store_answers.set()

    with pytest.raises(RunError, match="full"):
        hand_out()
    assert sorted(written) == list(range(100))


@pytest.fixture
def quick_lease(monkeypatch):
    for name, seconds in ("RENEW_EVERY", 0.05), ("SETTLE", 0.0):
        monkeypatch.setattr(lease, name, seconds)


def assert_keeps_out_a_second_run(path):
    with (
        Folder(path).claimed(),
        pytest.raises(InputError, match="Another run"),
        Folder(path).claimed(),
    ):
        pass


@pytest.mark.parametrize("number", [524, 45, errno.EIO, errno.EACCES])
def test_any_error_of_a_lock_but_held_means_a_lease(tmp_path, monkeypatch, quick_lease, number):
    def refuse(*_):
        raise OSError(number, "No")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert_keeps_out_a_second_run(tmp_path)


@pytest.mark.parametrize("mount", ["lustre rw,localflock", "nfs4 rw,local_lock=all", "gpfs rw"])
def test_a_lock_that_binds_one_node_gets_a_lease_too(tmp_path, monkeypatch, quick_lease, mount):
    scratch = tmp_path.resolve() / "scratch space"
    escaped = str(scratch).replace(" ", r"\040")
    (tmp_path / "mounts").write_text(f"server {escaped} {mount} 0 0\n/dev/sda / ext4 rw 0 0\n")
    monkeypatch.setattr(locks, "MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr("fcntl.flock", lambda *_: None)  # as it seems from two nodes
    assert_keeps_out_a_second_run(scratch / "out")
    assert not locks.is_shared(tmp_path / "scratch")


def test_a_uri_whose_writes_are_not_atomic_is_refused(command):
    refused = command("sweep", *WORK, "output=mock:///out")
    assert (refused.returncode, "could be taken for a whole one" in refused.stderr) == (2, True)
