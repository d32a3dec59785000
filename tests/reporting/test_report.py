import json
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from pmp_ray import load_results
from pmp_ray.studies.comparison import scored_outcomes
from pmp_ray.studies.verdicts import Part
from pmp_ray.sweeps.estimate import Estimate
from tests.helpers import QUICK, ROOT, finish, hers, read, start

MAIN = "year_first-80-1.0"
NUMBER = r"(Figure|Table) (D\.)?\d"
RUN = ("university=tiny", "reserve_markets=2", "in_process=true", "tracking=false")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    arguments = "seeds=4", "sigma=[1,1.5]", "priority=year_first", "output=out"
    done = finish(start("sweep", *RUN, *arguments, cwd=folder))
    assert done.returncode == 0, done.stderr
    return folder / "out"


def by_seed(folder, mechanism, metric, year=None):
    rows = read(folder, "metrics").query(
        "sigma == 1 and mechanism == @mechanism and metric == @metric"
    )
    return rows[rows.year.isna() if year is None else rows.year == year].set_index("seed").value


def test_the_tables_equal_a_plain_recomputation(swept):
    utility = (
        read(swept, "utilities")
        .query("sigma == 1 and year == 3")
        .pivot(index=["seed", "student"], columns="mechanism", values="utility")
    )
    gap = (utility.pmp - utility.da_mtb).round(9)
    for name, row, column, values in [
        ("envy", "PMP", "1 course", by_seed(swept, "pmp", "envy_1_pct")),
        (
            "changed_utility_gain",
            "A-CEEI",
            "Year 2",
            by_seed(swept, "aceei", "changed_utility_gain_pct", 2),
        ),
        (
            "fairness_gap",
            "PMP",
            "Any envy",
            by_seed(swept, "pmp", "envy_pct") - by_seed(swept, "rsd_optimal", "envy_pct"),
        ),
        (
            "head_to_head",
            "DA-MTB",
            "Year 3",
            100 * ((gap > 0) * 1 - (gap < 0)).groupby("seed").mean(),
        ),
    ]:
        shown = (
            pd.read_csv(swept / f"report/tables/{MAIN}/{name}.csv")
            .set_index(["row", "column"])
            .loc[row, column]
        )
        expected = [
            values.mean(),
            values.std(),
            *stats.t.interval(0.95, 3, values.mean(), values.sem()),
        ]
        assert shown[["mean", "sd", "low", "high"]].tolist() == pytest.approx(expected)


def test_the_comparison_puts_the_papers_number_beside_ours(swept):
    first = pd.read_csv(swept / "report/comparison.csv").iloc[0]
    ours = by_seed(swept, "pmp", "prefer_mechanism_pct").mean()
    assert [first.paper, first["mean"], first.gap] == pytest.approx([17.9, ours, ours - 17.9])
    claims = pd.read_csv(swept / "report/claims.csv").set_index("claim").verdict
    assert set(claims["Under PMP, nobody envies by more than one course."]) == {"holds"}
    assert not claims.index.str.contains("departments first").any()


@pytest.mark.parametrize(
    ("values", "direction", "verdict"),
    [
        ([1, 1.1], 1, "holds"),
        ([1, 1.1], -1, "fails"),
        ([-1, 2], 1, "unclear"),
        ([1], 1, "unclear"),
        ([0, 0.1], 0, "fails"),
    ],
)
def test_a_claim_is_judged_by_its_interval(values, direction, verdict):
    assert Part("", Estimate.of(values), direction).verdict == verdict


def test_the_page_switches_cells_offline(swept, page):
    page.goto((swept / "report/index.html").as_uri())
    assert "synthetic stand-in" in page.inner_text("main")
    first = page.locator(".lead:visible").inner_text()
    assert first.startswith(
        f"{by_seed(swept, 'pmp', 'prefer_mechanism_pct').mean():.1f}% of students"
    )
    page.select_option("#cell", "year_first-80-1.5")
    assert page.locator(".lead:visible").inner_text() != first
    assert page.locator(f'[data-cell="{MAIN}"]:visible').count() == 0
    closed = page.locator('[data-table="indifferent"]:visible')
    assert not closed.locator("table").is_visible()
    closed.locator("summary").click()
    assert closed.locator("table").is_visible()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.set_viewport_size({"width": 420, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 420


def test_the_latex_compiles(swept):
    if shutil.which("pdflatex") is None:
        pytest.skip("needs pdflatex")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"],
        cwd=swept / "report",
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-2000:]
    labels = re.findall(r"\\newlabel\{(.*?)\}", (swept / "report/report.aux").read_text())
    assert len(set(labels)) == len(labels) == len(list(swept.glob("report/*/*/*.tex")))
    assert f"tables:{MAIN}:envy_main" in labels


def test_the_page_leads_with_what_reproduces_and_follows_the_papers_order(swept, page):
    page.goto((swept / "report/index.html").as_uri())
    claims = pd.read_csv(swept / "report/claims.csv").groupby("claim").verdict.first()
    assert page.inner_text("h1").startswith(f"{sum(claims == 'holds')} of {len(claims)} claims")
    assert page.locator("#fails li").count() == sum(claims == "fails") > 0
    headings = [text.partition(". ")[0] for text in page.locator("h2").all_inner_texts()]
    assert headings[:4] == ["Section 4.3", "Appendix D.1", "Appendix D.2", "Appendix D.4"]
    assert "Robustness" in page.inner_text("#appendix-d4")
    captions = page.locator("figcaption, summary").all_inner_texts()
    numbers = [found[0] for text in captions if (found := re.match(NUMBER, text))]
    assert numbers == [
        *("Figure 1", "Figure 2", "Figure 3", "Table 5"),
        *("Table D.1", "Table D.1", "Table D.2"),
        *("Figure D.1", "Figure D.2", "Figure D.3", "Table D.3", "Table D.4"),
        "Figure D.7",
    ]


def test_each_of_the_papers_figures_and_tables_links_to_its_csv_latex_and_pdf(swept, page):
    page.goto((swept / "report/index.html").as_uri())
    links = page.eval_on_selector_all("main a", "all => all.map(a => a.getAttribute('href'))")
    for link in links:
        is_there = page.locator(link).count() if link[0] == "#" else swept / "report" / link
        assert is_there == 1 or is_there.stat().st_size > 0, link
    for exhibit in page.locator("figure, details").all():
        if re.match(NUMBER, exhibit.inner_text()):
            assert exhibit.locator("a").all_inner_texts()[:3] == ["CSV", "LaTeX", "PDF"]
    figure_2 = pd.read_csv(swept / f"report/figures/{MAIN}/utility.csv").query("row == 'PMP'")
    gain = by_seed(swept, "pmp", "changed_utility_gain_pct").mean()
    assert figure_2["mean"].iloc[0] == pytest.approx(gain)
    table_5 = pd.read_csv(swept / f"report/tables/{MAIN}/envy_main.csv")
    assert set(table_5.mechanism) == {"pmp", "rsd_optimal", "da_stb", "da_mtb"}


def test_in_print_every_table_has_its_numbers(swept, page):
    page.goto((swept / "report/index.html").as_uri())
    titles = page.locator("details:has(table):visible").count()
    assert page.locator("details table:visible").count() < titles
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("details table:visible").count() == titles
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.locator("details table:visible").count() < titles


def test_a_users_own_question_leads_her_report(command):
    mine = *hers("custom", "queue"), "mechanisms=[queue,pmp]", "seeds=2", "priority=year_first"
    assert command("sweep", *RUN, *mine, "output=out").returncode == 0
    page = Path("out/report/index.html").read_text()
    assert "claims" not in re.search("<h1>(.*)</h1>", page)[1]
    assert "Against the paper" in page
    assert "Figure 1" not in page  # the paper's has no such mechanism


def test_an_unfinished_sweep_of_one_mechanism_is_reported(command):
    command("sweep", *QUICK, "seeds=2", "mechanisms=[da_stb]", "output=out")
    sorted(Path("out/metrics").iterdir())[1].unlink()
    assert command("report", "input=out").returncode == 0
    assert "1 of its 2 markets" in Path("out/report/index.html").read_text()
    assert set(load_results("out").allocations.seed) == {0}


def test_a_folder_that_is_empty_damaged_or_newer_says_so(command, swept):
    def refusal():
        done = command("report", "input=out")
        assert done.returncode == 2
        return done.stderr

    Path("out").mkdir()
    assert "is empty" in refusal()
    shutil.copytree(swept, "out", dirs_exist_ok=True)
    next(Path("out/metrics").iterdir()).write_bytes(b"ARROW1")
    assert "is missing or damaged" in refusal()
    manifest = Path("out/manifest.json")
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "format_version": 99}))
    assert "newer than this pmp-ray" in refusal()
    manifest.write_text("{")
    assert "manifest.json is damaged" in refusal()


# experiment -> its cells, and the (cell, mechanism) pairs in all
SIZES = {
    "main": (1, 4),
    "alternatives": (1, 8),
    "department_first": (1, 7),
    "robustness": (7, 14),
    "paper": (8, 10 + 7 + 12),
    "replication": (8, 10 + 7 + 12),
    "priorities": (5, 15),
    "solvers": (1, 7),
    "incentives": (1, 7),
    "mistakes": (14, 84),
    "strategy": (5, 30),
}


@pytest.mark.parametrize(
    "path", sorted((ROOT / "conf/experiment").iterdir()), ids=lambda path: path.stem
)
def test_every_experiment_runs_and_computes_no_cell_twice(command, path):
    brief = ["seeds=1", "report=false", *["misreport_students=1"] * (path.stem == "incentives")]
    assert command("sweep", *RUN, f"experiment={path.stem}", *brief, "output=out").returncode == 0
    results = load_results("out")
    assert (len(results.parts), (results.metrics.metric == "solve_seconds").sum()) == SIZES[
        path.stem
    ]


def test_the_papers_104_outcomes_fall_into_five_families():
    # Preferences: 2 + 1 + 3 in section 4.3, and 2 × 2 for A-CEEI. Changed schedules: 4 years of
    # 3 + 6 + 6 mechanisms. Envy: 4 + 6 + 7. Violations: 1 + 6 + 4. Robustness: 4 sizes and 2 σ.
    assert Counter(scored_outcomes().values()) == {
        "Preferences": 10,
        "Changed schedules": 60,
        "Any envy": 17,
        "Violations": 11,
        "Robustness": 6,
    }


def test_a_familys_score_is_its_mean_gap_in_points(swept):
    printed = {"rsd_optimal": 16.2, "da_reserves_stb": 46.1, "da_reserves_mtb": 47.3}
    printed |= {"rsd_actual": 59.0, "aceei": 61.1, "aceei_kludgy": 44.6, "ps_reserves": 81.0}
    gaps = [
        abs(by_seed(swept, name, "priority_violation_pct").mean() - own)
        for name, own in printed.items()
    ]
    score = pd.read_csv(swept / "report/scores.csv").set_index("family").loc["Violations"]
    assert [score.outcomes, score.of, score.mean_gap] == pytest.approx([7, 11, sum(gaps) / 7])
    rows = pd.read_csv(swept / "report/comparison.csv")
    changed = rows.query("mechanism == 'pmp' and metric == 'changed_schedules' and year == 1").iloc[
        0
    ]
    assert changed.scored_points == pytest.approx(100 * abs(changed["mean"] / 125 - 416 / 1565))
    assert not rows.fitted.any()


def test_the_price_table_is_marked_as_fitted_and_the_papers_values_are_drawn(command):
    few = "seeds=1", "mechanisms=[pmp]", "university=paper", "priority=year_first", "output=out"
    assert command("sweep", *RUN, *few).returncode == 0
    rows = pd.read_csv("out/report/comparison.csv")
    assert set(rows[rows.fitted].source) == {"Table D.1"}
    assert rows[rows.fitted].family.isna().all()
    assert "Orange marks the paper" in Path("out/report/index.html").read_text()
