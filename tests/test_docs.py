"""The manual's examples run on the tiny university and print what it says; its links are real."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import pmp_ray
from tests.helpers import ROOT
from tests.manual import BLOCK, commands_in, printed_by, save_if_a_file

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
ALONE = ["university=tiny", "in_process=true", "tracking=false"]
SMALLER = {
    "sweep": [*ALONE, "seeds=1", "reserve_markets=2", "report=false"],
    "calibrate": [*ALONE, "rounds=10", "covariance_draws=100"],
}


@pytest.mark.parametrize(
    "path", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda path: path.name
)
def test_the_examples_run(path, command, monkeypatch, tmp_path):
    Path("docs").symlink_to(ROOT / "docs")
    monkeypatch.syspath_prepend(tmp_path)
    printed = ""
    for language, code in BLOCK.findall(path.read_text()):
        if language == "output":
            assert printed == code
        elif language == "python" and not save_if_a_file(code):
            printed = printed_by(code)
        for name, typed in commands_in(code):
            # The default folder's name would otherwise say "tiny".
            output = ["output=results/paper"] * ("experiment=paper" in typed)
            fewer = ["misreport_students=1", "misreport_lotteries=2"] * (
                "experiment=incentives" in typed
            )
            done = command(name, *typed, *SMALLER.get(name, []), *output, *fewer)
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_every_link_leads_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)(?:#([^)]+))?\)", path.read_text()):
        assert (path.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings
            ]


@pytest.mark.parametrize(
    "name", ["sweep", "report", "calibrate", "backtest", "allocate", "verify", "export"]
)
def test_every_command_has_help_and_every_key_is_documented(name, command):
    done = command(name, "--help")
    assert (done.returncode, "output=" in done.stdout or "input=" in done.stdout) == (0, True)
    manual = (ROOT / "docs/configuration.md").read_text()
    keys = OmegaConf.create(command(name, "--cfg", "job").stdout)
    assert [key for key in keys if f"`{key}`" not in manual] == []


def test_the_site_builds_with_its_reference_and_runs_the_notebook(tmp_path, page):
    site = tmp_path / "html"
    build = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", ROOT / "docs", site]
    done = subprocess.run(build, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    page.goto((site / "reference.html").as_uri())
    described = page.locator("dt[id]").evaluate_all("terms => terms.map(term => term.id)")
    assert {f"pmp_ray.{name}" for name in pmp_ray.__all__} <= set(described)
    page.goto((site / "notebook.html").as_uri())
    assert page.locator(".cell_output img").evaluate("picture => picture.naturalWidth") > 0
