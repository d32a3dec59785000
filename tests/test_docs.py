"""The manual's examples run, and give the results that it quotes; its links are real."""

import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import pmp_ray
from tests.helpers import ROOT
from tests.manual import BLOCK, follow

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = ["researcher", "analyst", "registrar", "term", "lottery", "reading"]


@pytest.fixture
def read(command, monkeypatch, tmp_path):
    """Follow a page's text in an empty folder, with the manual's examples at hand."""
    Path("docs").symlink_to(ROOT / "docs")
    monkeypatch.syspath_prepend(tmp_path)
    return lambda text: follow(text, command)


@pytest.mark.parametrize(
    "path", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda path: path.name
)
def test_the_examples_run_and_give_what_the_page_quotes(path, read):
    read(path.read_text())


@pytest.mark.parametrize("name", ["README.md", *(f"docs/{name}.md" for name in TUTORIALS)])
def test_every_tutorial_quotes_what_a_command_prints(name):
    languages = [language for language, _ in BLOCK.findall((ROOT / name).read_text())]
    assert ("sh", "output") in pairwise(languages)


# A page with one of each kind of quotation. The budgets are evenly spaced from 1 to 2, in the order
# of the tickets that docs/lottery.md shows.
TRUE_PAGE = """
```sh
python -m pmp_ray.allocate input=docs/examples/form output=spring seed=2027
```
```output
Warning: preferences.csv: only the latest submission counts for 004.
PMP allocated 8 seats in ... s, and passed all ...
Results are in spring
```
<!-- file: spring/budgets.csv -->

| student | budget |
|---|--:|
| 001 | 2.00 |
| 002 | 1.00 |
| 003 | 1.8 |
| 004 | 1.25 |
| 005 | 1.50 |

```python
print(6 * 7)
```
```output
42
```
```sh
printf '2027:001' | sha256sum
```
```output
dd58390b...
```
"""


def test_a_page_that_quotes_truly_passes(read):
    read(TRUE_PAGE)


@pytest.mark.parametrize(
    ("true", "false", "complaint"),
    [
        ("8 seats", "9 seats", "was not printed"),
        ("for 004", "for 005", "was not printed"),
        ("are in spring", "are in spr", "was not printed"),
        ("are in spring", "are in spring\nPMP allocated ...", "not in this order"),
        ("dd58390b...", "Results are in spring", "was not printed"),
        ("dd58390b", "dd58390c", "was not printed"),
        ("in ... s", "in 0.01 s", "a time differs"),
        ("seed=2027", "seed=soon", "seed"),
        ("42", "43", "the code printed"),
        ("| 1.25 |", "| 1.26 |", "has budget 1.25, and not 1.26"),
        ("| 1.8 |", "| 1.80 |", "has budget 1.75, and not 1.80"),
        ("| 001 |", "| 1 |", "has student 001, and not 1"),
        ("| 005 | 1.50 |\n", "", "has 5 rows, and not 4"),
        ("| budget |", "| money |", "has no column money"),
        ("-->\n", "-->\nSome text.\n", "no table follows"),
    ],
)
def test_a_page_that_misquotes_fails(read, true, false, complaint):
    assert TRUE_PAGE.count(true) == 1
    with pytest.raises(AssertionError, match=complaint):
        read(TRUE_PAGE.replace(true, false))


@pytest.mark.parametrize(
    "quotation",
    [
        "```output\nData: ...\n```",
        "```sh\npython -m pmp_ray.verify input=big\n```\n```output\nData: ...\n```",
        "```python\nprint(len('big/metrics'))\n```\n```output\n11\n```",
        "<!-- file: big/report/envy.csv -->\n| mean |\n|---|\n",
    ],
    ids=["its output", "its audit", "Python", "a table"],
)
def test_a_page_may_not_quote_a_run_that_the_test_makes_smaller(read, quotation):
    sweep = "python -m pmp_ray.sweep priority=year_first mechanisms=[pmp] output=big"
    with pytest.raises(AssertionError, match="smaller"):
        read(f"```sh\n{sweep}\n```\n{quotation}")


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
