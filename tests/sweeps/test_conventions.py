"""`conventions=inferred` changes five things, and says so everywhere."""

import json
from pathlib import Path

import pandas as pd
import pytest

from pmp_ray.market.allocation import Allocation
from pmp_ray.measures.violations import violated_entries
from tests.helpers import QUICK, read
from tests.plain import Plain

INFERRED = (*QUICK, "seeds=1", "conventions=inferred")


def test_budgets_follow_seniority_and_only_the_reserves_of_da_and_ps_change(command):
    command("sweep", *QUICK, "seeds=1", "priority=[year_first,department_first]", "output=text")
    assert command("sweep", *INFERRED, "output=out").returncode == 0
    text, inferred = (
        read(own, "budgets").query("mechanism == 'pmp' and priority == 'year_first'")
        for own in ("text", "out")
    )
    year = read("out", "utilities").groupby("student").year.first()
    by_year_then_luck = text.assign(year=text.student.map(year)).sort_values(["year", "lottery"])
    assert inferred.sort_values("lottery").student.tolist() == by_year_then_luck.student.tolist()
    assert inferred.budget.to_numpy() == pytest.approx(
        1 + 0.25 * inferred.lottery / 479, abs=0.01 + 1e-9
    )

    def seats(folder, mechanism, priority="year_first"):
        rows = read(folder, "allocations")
        rows = rows[(rows.mechanism == mechanism) & (rows.priority == priority)]
        return rows[["student", "course", "share"]].to_numpy().tolist()

    for same in "rsd_optimal", "rsd_actual", "da_stb", "da_mtb":
        assert seats("out", same) == seats("text", same)
    # PS ignores priorities, so on those reserves it is PS of the department-first cell.
    assert seats("out", "ps_reserves") == seats("text", "ps_reserves", "department_first")
    assert seats("out", "da_reserves_stb") != seats("text", "da_reserves_stb")
    assert command("verify", "input=out").returncode == 0


def test_a_course_held_in_full_is_a_violation_only_under_the_inferred_reading():
    # The senior has all of A and of B, and likes A more. The junior has half a seat in each.
    plain = Plain([{0: 2, 1: 1}] * 2, [2, 2], [2, 2], year=[1, 0], structure="year_only")
    shares = Allocation(plain.market(), [1, 1, 0.5, 0.5])
    assert not violated_entries(shares).any()
    assert violated_entries(shares, counts_held_courses=True).tolist() == [
        True,
        False,
        False,
        False,
    ]


def test_every_output_says_so_and_never_mixes_with_the_text(command):
    done = command("sweep", *INFERRED, "mechanisms=[pmp,ps_reserves]", "report=true")
    assert "inferred conventions" in done.stdout
    folder = Path("results/sweep-tiny-inferred")
    for dataset in "metrics", "allocations", "reserves":
        assert set(read(folder, dataset).conventions) == {"inferred"}
    tables = list(folder.rglob("*.csv"))
    assert tables
    assert all(set(pd.read_csv(own).conventions) == {"inferred"} for own in tables)
    assert all(
        "Inferred" in own.read_text() for own in [*folder.rglob("*.tex"), *folder.rglob("*.html")]
    )
    assert "Inferred" in command("verify", f"input={folder}").stdout
    refused = command("sweep", *QUICK, "conventions=text", f"output={folder}")
    assert "conventions is inferred there and text here" in refused.stderr


def envy_by_metric(folder):
    rows = read(folder, "metrics").query("metric.str.startswith('envy') and year.isna()")
    return rows.pivot(index=["seed", "mechanism"], columns="metric", values="value")


def test_envy_and_its_degrees_follow_the_footnote_only_when_inferred(command):
    queues = "mechanisms=[rsd_actual,da_stb]", "capacity_scale=0.7"
    command("sweep", *QUICK, "seeds=1", *queues, "output=text")
    command("sweep", *INFERRED, *queues, "output=out")
    text, inferred = envy_by_metric("text"), envy_by_metric("out")
    assert (text.envy_pct < text.envy_held_pct).all()
    assert inferred.envy_pct.tolist() == inferred.envy_held_pct.tolist()
    assert inferred.envy_pct.tolist() == text.envy_held_pct.tolist()
    for rows in text, inferred:
        assert (100 - rows.envy_0_pct).tolist() == pytest.approx(rows.envy_pct.tolist())


def test_every_size_and_sigma_keeps_the_main_cells_reserves_only_when_inferred(command):
    cells = "sigma=[1,2]", "choice_set_size=[20,80]", "mechanisms=[rsd_optimal]"
    command("sweep", *QUICK, "seeds=1", *cells, "output=text")
    command("sweep", *INFERRED, *cells, "output=out")
    main = "sigma == 1 and choice_set_size == 80"
    reserves = read("out", "reserves")
    assert len(read("text", "reserves")) == 4 * len(reserves)
    assert reserves.optimal.tolist() == read("text", "reserves").query(main).optimal.tolist()

    def seats(folder, cell):
        return read(folder, "allocations").query(cell)[["student", "course"]].to_numpy().tolist()

    assert seats("out", main) == seats("text", main)
    assert seats("out", "sigma == 2") != seats("text", "sigma == 2")
    assert command("verify", "input=out").returncode == 0


def test_a_folder_with_a_reading_of_a_later_release_is_refused(command):
    command("sweep", *INFERRED, "mechanisms=[da_stb]", "output=out")
    path = Path("out/manifest.json")
    manifest = json.loads(path.read_text())
    assert len(manifest["readings"]) == 5
    path.write_text(json.dumps({**manifest, "readings": ["budgets_by_height"]}))
    assert "budgets_by_height that this pmp-ray lacks" in command("verify", "input=out").stderr
