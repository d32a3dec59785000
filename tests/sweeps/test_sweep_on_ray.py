"""Sweeps as a user starts them: in their own process, with their own Ray and MLflow."""

import contextlib
import ipaddress
import os
import signal
import time
from pathlib import Path

import psutil
import pytest
from mlflow import MlflowClient

from tests.helpers import (
    QUICK,
    SMALL,
    answers,
    assert_same_results,
    finish,
    free_port,
    read,
    start,
)

ARGUMENTS = ("seeds=6", "sigma=[1,1.5]")


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A sweep on two workers, and every address that any of its processes was seen to use."""
    folder, addresses, seen = tmp_path_factory.mktemp("sweep"), set(), set()
    process = start("sweep", *SMALL, *ARGUMENTS, "workers=2", "output=two", cwd=folder)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            driver = psutil.Process(process.pid)
            for member in driver, *driver.children(recursive=True):
                seen.add(member)
                for socket in member.net_connections("inet"):
                    addresses |= {end.ip for end in (socket.laddr, socket.raddr) if end}
        time.sleep(0.25)
    done = finish(process)
    assert done.returncode == 0, done.stderr
    return folder, addresses, seen


def test_nothing_listens_or_connects_beyond_loopback(watched):
    _, addresses, _ = watched
    assert addresses
    assert all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in addresses), (
        addresses
    )


def test_no_process_is_left_behind(watched):
    _, alive = psutil.wait_procs(watched[2], timeout=15)
    assert len(watched[2]) > 3
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []


def test_one_worker_two_workers_and_no_ray_give_identical_results(watched, command):
    folder = watched[0]
    ray = "workers=1", "tracking=false", "report=true", "output=one"
    one = start("sweep", *SMALL, *ARGUMENTS, *ray, cwd=folder)
    command("sweep", *QUICK, *ARGUMENTS, "report=true", "output=none")
    assert finish(one).returncode == 0
    assert_same_results(folder / "one", folder / "two")
    assert_same_results("none", folder / "two")
    by_a_worker, by_the_driver = (
        {path.relative_to(own): path.read_bytes() for path in own.rglob("*.png")}
        for own in (folder / "one", Path("none"))
    )
    assert by_a_worker == by_the_driver != {}


def test_mlflow_has_a_run_for_the_sweep_and_a_child_for_each_cell(watched):
    client = MlflowClient(f"sqlite:///{watched[0]}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("pmp-ray").experiment_id])
    (sweep,) = [run for run in runs if run.data.tags["kind"] == "sweep"]
    cells = {run.data.params["sigma"]: run for run in runs if run is not sweep}
    assert {run.info.status for run in runs} == {"FINISHED"}
    assert sweep.data.metrics["progress_pct"] == 100
    assert cells.keys() == {"1.0", "1.5"}
    metrics = read(watched[0] / "two", "metrics")
    envy = metrics.query("mechanism == 'pmp' and metric == 'envy_pct' and year.isna()")
    for sigma, run in cells.items():
        own = envy[envy.sigma == float(sigma)]
        series = client.get_metric_history(run.info.run_id, "seed/pmp/envy_pct")
        assert run.data.tags["mlflow.parentRunId"] == sweep.info.run_id
        assert sorted((point.step, point.value) for point in series) == list(
            zip(own.seed, own.value, strict=True)
        )
        assert run.data.metrics["mean/pmp/envy_pct"] == pytest.approx(own.value.mean())
        headline = client.get_metric_history(run.info.run_id, "envy PMP")
        assert sorted(point.step for point in headline) == [1, 2, 3, 4, 5, 6]
        assert run.data.metrics["envy PMP"] == pytest.approx(round(own.value.mean(), 1))
        assert f"|{own.value.mean():.1f}|" in sweep.data.tags["mlflow.note.content"]


def test_a_newcomer_sees_progress_and_each_cells_headline_without_a_click(watched, page):
    port = free_port()
    ui = start("ui", "--port", port, cwd=watched[0])
    try:
        link = ui.stdout.readline().split()[1]
        assert answers(port)
        # The UI's own warnings are not ours to answer for, so it gets a page that is not watched.
        own = page.context.browser.new_page(viewport={"width": 1400, "height": 800})
        own.goto(link)
        own.get_by_text("σ = 1.5", exact=True).wait_for(timeout=90_000)
        edge = own.locator(".ag-root").bounding_box()
        for name in "pct done", "prefer PMP", "prefer RSD", "envy PMP", "error":
            header = own.locator(".ag-header-cell").get_by_text(name, exact=True)
            box = header.bounding_box()
            assert box["x"] + box["width"] <= edge["x"] + edge["width"], name
            assert header.evaluate("own => own.scrollWidth <= own.clientWidth + 1"), name
        envy = read(watched[0] / "two", "metrics").query(
            "mechanism == 'pmp' and metric == 'envy_pct' and year.isna()"
        )
        means = [f"{round(mean, 1):g}" for mean in envy.groupby("sigma").value.mean()]
        shown = own.locator('.ag-cell[col-id="metrics.`envy PMP`"]').all_inner_texts()
        assert sorted(shown) == sorted(["-", *means])
        result = own.locator('.ag-cell[col-id="metrics.`envy PMP`"]', has_text=means[0]).first
        own.get_by_text("σ = 1.5", exact=True).click()
        result.wait_for(state="detached")
        own.go_back()
        result.wait_for(timeout=60_000)
        own.reload()
        result.wait_for(timeout=60_000)
    finally:
        os.killpg(ui.pid, signal.SIGKILL)
        finish(ui)


def test_a_description_that_the_user_wrote_is_kept(command):
    sweep = ("sweep", *SMALL, "in_process=true", "mechanisms=[pmp]", "output=out")
    command(*sweep, "seeds=1")
    client, note = MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db"), "mlflow.note.content"
    (cell,) = client.search_runs(["1"], "tags.kind = 'cell'")
    client.set_tag(cell.info.run_id, note, "For the dean")
    command(*sweep, "seeds=2")
    notes = {run.data.tags["kind"]: run.data.tags[note] for run in client.search_runs(["1"])}
    assert (notes["cell"], "2 seeds done." in notes["sweep"]) == ("For the dean", True)
