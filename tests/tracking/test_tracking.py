"""What MLflow is told, on a real SQLite store and a real server, and when either one fails."""

import contextlib
import itertools
import os
import random
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
import uuid
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from mlflow import MlflowClient

from pmp_ray import InputError, ui
from pmp_ray.engine.cell import Cell
from pmp_ray.storage.store import Store
from pmp_ray.sweeps import view as view_module
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Study, jobs_of
from pmp_ray.sweeps.view import SweepView
from pmp_ray.sweeps.view_totals import StepSet
from pmp_ray.tracking import tracker as tracker_module
from pmp_ray.tracking.tracker import Tracker
from tests.helpers import QUICK, SMALL, answers, finish, free_port, read, start, wait_until
from tests.tracking.proxy import LOSE_ANSWER, Proxy

WORK = ("mechanisms=[pmp,rsd_optimal]", "in_process=true")
SWEEP = ("sweep", *SMALL, *WORK, "output=out")
SECRET = "made-up-secret"


@pytest.fixture(autouse=True)
def hasty(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in "SHORTEST_PAUSE", "SHORTEST_REST", "LONGEST_REST", "LAST_TRIES_UNANSWERED":
        monkeypatch.setattr(tracker_module, name, 0.01)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The port of a real server, and the folder of its database."""
    folder, port = tmp_path_factory.mktemp("server"), free_port()
    options = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    options += ["--backend-store-uri", f"sqlite:///{folder}/server.db"]
    process = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options],
        cwd=folder,
        stderr=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        wait_until(lambda: answers(port), process)
        shutil.copy(folder / "server.db", folder / "empty.db")
        yield SimpleNamespace(port=port, empty_database=folder / "empty.db")
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def client(server, monkeypatch):
    """A client of the server, on which this test has an experiment of its own."""
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", uuid.uuid4().hex)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{server.port}")
    return MlflowClient(f"http://127.0.0.1:{server.port}")


@pytest.fixture
def proxy(server, client, monkeypatch):
    with Proxy(server.port) as proxy:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", proxy.uri)
        yield proxy
        proxy.shutdown()


@pytest.fixture
def database(server, tmp_path):
    """An empty store in the working folder, which saves the seconds that it takes to make one."""
    return Path(shutil.copy(server.empty_database, tmp_path / "mlflow.db"))


@pytest.fixture
def output(command):
    """A sweep's folder, for a view that is given made-up results."""
    command("sweep", *QUICK, WORK[0], "seeds=1", "output=out")
    return SweepFolder.open("out")


@pytest.fixture
def files_read(monkeypatch):
    """The parts that the view has read."""
    parts, read_part = [], Store.read_part

    def counted(store, dataset, part, *rest):
        if sys._getframe(1).f_globals is vars(view_module):
            parts.append(part)
        return read_part(store, dataset, part, *rest)

    monkeypatch.setattr(Store, "read_part", counted)
    return parts


def all_runs(client):
    name = os.environ.get("MLFLOW_EXPERIMENT_NAME", "pmp-ray")
    experiment = client.get_experiment_by_name(name)
    return client.search_runs([experiment.experiment_id]) if experiment else []


def sweep_and_cell(client):
    cell, sweep = sorted(all_runs(client), key=lambda run: run.data.tags["kind"])
    return sweep, cell


def steps(client, run, name):
    return sorted(point.step for point in client.get_metric_history(run.info.run_id, name))


def seeds_logged(client):
    """The number of runs, all finished; and for each cell's run, the steps of one series."""
    runs = all_runs(client)
    assert {run.info.status for run in runs} == {"FINISHED"}
    series = [steps(client, run, "seed/pmp/envy_pct") for run in runs]
    return len(runs), [logged for logged in series if logged]


def assert_means_are_the_folders(client):
    sweep, cell = sweep_and_cell(client)
    metrics = read("out", "metrics").query("metric == 'mean_utility' and year.isna()")
    for mechanism, mean in metrics.groupby("mechanism").value.mean().items():
        assert cell.data.metrics[f"mean/{mechanism}/mean_utility"] == pytest.approx(mean, rel=1e-9)
    assert sweep.data.metrics["seeds_done"] == metrics.seed.nunique()
    assert (sweep.info.status, cell.info.status) == ("FINISHED", "FINISHED")


def made_up_sweep(tracker, output, n_seeds):
    """A view of one cell's seeds, and a function that finishes the next few. Envy is the seed."""
    studies = [Study(Cell(), ("pmp",), n_seeds)]
    jobs = jobs_of(studies)
    view, waiting = SweepView(tracker, output, studies, [], jobs), iter(jobs)

    def finish_seeds(count):
        for job in itertools.islice(waiting, count):
            view.add(job, [("pmp", "envy_pct", float(job.seed)), ("pmp", "solve_seconds", 1.0)])

    return view, finish_seeds


def shown(client, name):
    return [run.data.metrics.get(name) for run in all_runs(client)]


def log_a_page(key="key"):
    with Tracker() as tracker:
        tracker.submit(lambda runs: runs.open(key, key, {}, {}))
        tracker.submit(lambda runs: runs.attach(key, {"page.html": "text"}))
    return tracker


def test_a_set_of_steps_agrees_with_pythons():
    draw = random.Random(0)
    for _ in range(200):
        halves = [draw.sample(range(20), draw.randrange(20)) for _ in range(2)]
        first, second = StepSet(), StepSet()
        for step_set, half in zip((first, second), halves, strict=True):
            for step in half:
                step_set.add(step)
        first.update(second)
        expected = {*halves[0], *halves[1]}
        assert {step for step in range(-1, 22) if step in first} == expected
        assert len(first) == len(expected)
        assert len(first.edges) == 2 * sum(step - 1 not in expected for step in expected)


def test_means_stay_right_as_the_setting_changes_and_only_missing_seeds_are_read(
    client, command, files_read
):
    for tracking, seeds, n_read, plotted in [
        ("means", 2, 0, []),
        ("means", 2, 0, []),
        ("false", 3, 0, None),
        ("means", 4, 1, []),
        ("true", 5, 4, [0, 1, 2, 3, 4]),
        ("means", 6, 0, [0, 1, 2, 3, 4]),
        ("true", 6, 1, [0, 1, 2, 3, 4, 5]),
    ]:
        files_read.clear()
        assert command(*SWEEP, f"seeds={seeds}", f"tracking={tracking}").stderr.count("Warn") == 0
        assert len(files_read) == n_read
        if plotted is not None:
            assert_means_are_the_folders(client)
            assert steps(client, sweep_and_cell(client)[1], "seed/pmp/envy_pct") == plotted
    counts = steps(client, sweep_and_cell(client)[1], "mean/pmp/envy_pct")
    assert len(counts) == len(set(counts))


def test_means_follow_a_folder_that_loses_seeds_or_gains_a_mechanism(client, command):
    command(*SWEEP, "seeds=3", "tracking=means")
    for path in Path("out").glob("*/*seed0002*"):
        path.unlink()
    command(*SWEEP, "seeds=2", "tracking=means")
    assert_means_are_the_folders(client)
    command("sweep", *SMALL, WORK[1], "output=out", "mechanisms=[da_stb]", "seeds=4")
    assert_means_are_the_folders(client)


def test_a_run_without_a_receipt_as_earlier_releases_left_is_filled_in(client, command):
    command(*SWEEP, "seeds=2")
    client.delete_tag(sweep_and_cell(client)[1].info.run_id, "pmp_ray.means_of")
    command(*SWEEP, "seeds=3")
    assert_means_are_the_folders(client)
    assert seeds_logged(client) == (2, [[0, 1, 2]])


def test_under_means_the_requests_do_not_grow_with_the_seeds(proxy, client, output, monkeypatch):
    for name in "SHORTEST_REST", "LONGEST_REST":
        monkeypatch.setattr(tracker_module, name, 60)
    with Tracker("means") as tracker:
        made_up_sweep(tracker, output, 20_001)[1](20_001)
    assert len(proxy.paths) < 25
    assert sweep_and_cell(client)[1].data.metrics["mean/pmp/envy_pct"] == 10_000


def test_means_are_suggested_once_when_mlflow_is_behind(client, output, monkeypatch, caplog):
    monkeypatch.setattr(view_module, "SECONDS_BEHIND", 0.001)
    with Tracker() as tracker:
        made_up_sweep(tracker, output, 200)[1](200)
    assert caplog.text.count("tracking=means") == 1


def test_progress_moves_while_the_reserves_are_estimated(client, output):
    with Tracker() as tracker:
        view, finish_seeds = made_up_sweep(tracker, output, 2)
        view.show_reserves(50, 100)
        wait_until(lambda: shown(client, "pct done") == [5, 5], seconds=60)
        assert "50 of 100 markets" in sweep_and_cell(client)[0].data.tags["mlflow.note.content"]
        view.show_reserves(100, 100)
        finish_seeds(2)
    assert shown(client, "pct done") == [100, 100]


def test_the_trackers_thread_imports_nothing_and_the_driver_never_loads_mlflow(client, command):
    command("sweep", *QUICK, WORK[0], "seeds=1", "output=out")
    watched = """if True:
        import atexit, runpy, sys, threading
        def note(event, arguments):
            if event == "import" and "_work" in threading.current_thread().name:
                print("The tracker imported", arguments[0])
        sys.addaudithook(note)
        atexit.register(lambda: print("Loaded:", {"mlflow", "IPython"} & set(sys.modules)))
        runpy.run_module("pmp_ray.sweep", run_name="__main__")
    """
    done = subprocess.run(
        [sys.executable, "-c", watched, *SWEEP[1:], "seeds=1"],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "The tracker imported" in done.stdout) == (0, False), done
    assert "Loaded: set()" in done.stdout
    assert seeds_logged(client) == (2, [[0]])


@pytest.mark.parametrize("mode", [True, "means"])
def test_no_point_is_lost_or_doubled_when_most_requests_fail(mode, proxy, client, output, caplog):
    tries = Counter()
    refusals = itertools.cycle([(503, "busy"), (500, '{"error": "oops"}'), (429, "")])

    def fault(path, body):
        # A request to create a run has the time in it, and follows a search.
        request = path if "runs/create" in path or "runs/update" in path else (path, body)
        tries[request] += 1
        return {1: next(refusals), 2: LOSE_ANSWER}.get(tries[request])

    proxy.fault = fault
    with Tracker(mode) as tracker:
        made_up_sweep(tracker, output, 121)[1](121)
        tracker.submit(lambda runs: runs.attach(output.id, {"page.html": "text"}))
    assert caplog.text == ""
    assert seeds_logged(client) == (2, [list(range(121))] if mode is True else [])
    sweep, cell = sweep_and_cell(client)
    assert (cell.data.metrics["mean/pmp/envy_pct"], sweep.data.metrics["seeds_done"]) == (60, 121)
    counts = steps(client, cell, "mean/pmp/envy_pct")
    assert len(counts) == len(set(counts))
    assert [file.path for file in client.list_artifacts(sweep.info.run_id)] == ["page.html"]


@pytest.mark.parametrize("status", [403, 503])
def test_a_run_that_lost_seeds_is_failed_until_it_is_filled_in(
    status, proxy, client, command, monkeypatch
):
    monkeypatch.setattr(tracker_module, "LAST_TRIES", 0.2)
    command(*SWEEP, "seeds=1")
    proxy.fault = lambda path, body: (status, "no") if b"seed/pmp" in body else None
    done = command(*SWEEP, "seeds=3")
    assert (done.returncode, done.stderr.count("is not being updated")) == (0, 1)
    for run in sweep_and_cell(client):
        assert run.info.status == "FAILED"
        assert "An update was lost" in run.data.tags["pmp_ray.incomplete"]
    proxy.fault = lambda path, body: None
    command(*SWEEP, "seeds=3")
    assert seeds_logged(client) == (2, [[0, 1, 2]])
    assert_means_are_the_folders(client)
    assert not any(run.data.tags["pmp_ray.incomplete"] for run in sweep_and_cell(client))


def test_a_stopped_cell_is_not_finished_by_a_sweep_of_another(client, command):
    command(*SWEEP, "seeds=2")
    for path in Path("out").glob("*/*seed0001*"):
        path.unlink()
    command(*SWEEP, "seeds=1", "sigma=1.5")
    cells = [run for run in all_runs(client) if run.data.tags["kind"] == "cell"]
    states = {(run.info.status, run.data.metrics["pct done"]) for run in cells}
    assert states == {("KILLED", 50), ("FINISHED", 100)}


def test_a_run_that_is_deleted_meanwhile_does_not_end_the_others(client, output, caplog):
    with Tracker() as tracker:
        _, finish_seeds = made_up_sweep(tracker, output, 2)
        wait_until(lambda: shown(client, "pct done") == [0, 0], seconds=60)
        client.delete_run(sweep_and_cell(client)[1].info.run_id)
        finish_seeds(2)
    assert "A run was deleted" in caplog.text
    assert shown(client, "pct done") == [100]


def test_a_deleted_experiment_comes_back_without_its_runs(proxy, client):
    log_a_page("deleted by itself")
    log_a_page("deleted with the experiment")
    newer, older = all_runs(client)
    client.delete_run(older.info.run_id)
    client.delete_experiment(newer.info.experiment_id)
    proxy.fault = lambda path, body: LOSE_ANSWER if "restore" in path else None
    log_a_page("new")
    assert [run.info.run_name for run in all_runs(client)] == ["new"]


@pytest.mark.parametrize(
    ("answer", "remedy"),
    [
        ((401, "Who are you?"), "MLFLOW_TRACKING_PASSWORD"),
        ((403, '{"error_code": "PERMISSION_DENIED"}'), "no permission"),
        ((403, "Invalid Host header"), "--allowed-hosts"),
        ((404, "<html>timeout</html>"), "not an MLflow server"),
        ((404, '{"detail": "Not Found"}'), "not an MLflow server"),
        ((200, "<html>Welcome</html>"), "not an MLflow server"),
        ((200, "{}"), "not an MLflow server"),
    ],
)
def test_a_servers_lasting_fault_gets_its_remedy_at_once(answer, remedy, proxy, caplog):
    proxy.fault = lambda path, body: answer
    assert not log_a_page().working
    assert (remedy in caplog.text, "later" in caplog.text) == (True, False), caplog.text
    assert len(proxy.paths) == 1


@pytest.mark.parametrize(
    ("uri", "remedy"),
    [
        ("htp://127.0.0.1", "Write it as"),
        ("127.0.0.1:5000", "Write it as"),
        ("http://127.0.0.1:port", "Write it as"),
        ("sqlite://mlflow.db", "Write it as"),
        ("sqlite:///{here}/notes.txt", "is no database"),
        ("sqlite:///{here}/notes.txt/mlflow.db", "cannot be written"),
        ("sqlite:///{here}", "cannot be written"),
        ("sqlite:///file:{here}/mlflow.db?mode=ro&uri=true", "cannot be written"),
    ],
)
def test_a_stores_lasting_fault_gets_its_remedy(uri, remedy, database, monkeypatch, caplog):
    Path("notes.txt").write_text(notes := "These are not a database. " * 10)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri.format(here=Path.cwd()))
    assert not log_a_page().working
    assert (remedy in caplog.text, "later" in caplog.text) == (True, False), caplog.text
    assert Path("notes.txt").read_text() == notes


def test_a_store_of_another_version_keeps_its_runs_and_gets_its_remedy(database, caplog):
    log_a_page()
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("update alembic_version set version_num = '451aebb31d03'")
    before = Path(shutil.copy(database, "other.db")).read_bytes()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path.cwd()}/other.db")
        log_a_page()
    assert "mlflow db upgrade" in caplog.text
    assert Path("other.db").read_bytes() == before


def test_a_run_whose_artifacts_need_boto3_says_so_and_is_not_finished(database, tmp_path):
    client = MlflowClient(f"sqlite:///{database}")
    # The bucket is never reached: without boto3 there is no client to reach it with.
    client.create_experiment("pmp-ray", "s3://nowhere/artifacts")
    Path("boto3.py").write_text("raise ModuleNotFoundError(\"No module named 'boto3'\")")
    script = """if True:
        from pmp_ray.tracking.tracker import Tracker
        with Tracker() as tracker:
            tracker.submit(lambda runs: runs.open("key", "name", {}, {}))
            tracker.submit(lambda runs: runs.attach("key", {"page.html": "text"}))
    """
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert b"pip install boto3" in done.stderr
    assert [run.info.status for run in all_runs(client)] == ["FAILED"]


def test_artifacts_follow_a_project_that_is_moved(server, tmp_path, monkeypatch):
    (old := tmp_path / "old place").mkdir()
    shutil.copy(server.empty_database, old / "mlflow.db")
    monkeypatch.chdir(old)
    log_a_page("before")
    monkeypatch.chdir(new := old.rename(tmp_path / "new place"))
    log_a_page("after")
    client = MlflowClient(f"sqlite:///{new}/mlflow.db")
    pages = [client.list_artifacts(run.info.run_id) for run in all_runs(client)]
    assert [file.path for (file,) in pages] == ["page.html", "page.html"]
    assert not old.exists()


def test_a_later_run_fills_in_a_server_that_was_away(client, server, command, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://user:{SECRET}@127.0.0.1:{free_port()}")
    away = command(*SWEEP, "seeds=2")
    assert away.returncode == 0
    assert "is not being updated" in away.stderr
    assert SECRET not in away.stdout + away.stderr + Path("out/manifest.json").read_text()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://user:{SECRET}@127.0.0.1:{server.port}")
    for seeds in 2, 3, 3:
        assert command(*SWEEP, f"seeds={seeds}").returncode == 0
        assert seeds_logged(client) == (2, [list(range(seeds))])


def test_a_server_that_never_answers_does_not_stop_a_sweep(command, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
        done = command(*SWEEP, "seeds=2")
    assert done.returncode == 0
    assert "is not being updated" in done.stderr


def test_two_sweeps_create_and_share_one_store(tmp_path):
    sweeps = [
        start("sweep", *SMALL, *WORK, "seeds=2", f"output={name}", cwd=tmp_path) for name in "ab"
    ]
    assert [finish(sweep).returncode for sweep in sweeps] == [0, 0]
    assert seeds_logged(MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")) == (4, [[0, 1], [0, 1]])


def test_a_half_made_store_is_replaced_and_a_stop_leaves_none(database, tmp_path):
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("delete from experiments")
        connection.execute("update alembic_version set version_num = '451aebb31d03'")
    half_made = database.read_bytes()
    with pytest.raises(KeyboardInterrupt), Tracker():  # noqa: PT012
        wait_until(lambda: any(tmp_path.glob(".mlflow-draft-*")), seconds=60)
        raise KeyboardInterrupt
    assert database.read_bytes() == half_made
    for draft in tmp_path.glob(".mlflow-draft-*"):
        os.utime(draft, (0, 0))
    assert log_a_page().working
    assert len(all_runs(MlflowClient(f"sqlite:///{database}"))) == 1
    assert not any(tmp_path.glob(".mlflow-draft-*"))


def test_the_ui_waits_for_a_sweep_that_has_not_logged_yet(database, monkeypatch):
    uri = f"sqlite:///{database}"
    with monkeypatch.context() as patch:
        patch.setattr(ui, "WAIT_FOR_SWEEP", 0)
        with pytest.raises(InputError, match="No sweep has logged"):
            ui._wait_for_experiment(uri)
    monkeypatch.setattr(ui, "time", SimpleNamespace(monotonic=time.monotonic))
    ui.time.sleep = lambda seconds: log_a_page()
    assert ui._wait_for_experiment(uri) == "1"
