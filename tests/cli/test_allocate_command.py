import json
import random
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from pmp_ray import allocate_term
from pmp_ray.mechanisms.pseudo_market import exact
from pmp_ray.reporting import terminal
from tests.helpers import QUICK, ROOT, finish, flip_a_bit, real_data, start, write_tables
from tests.mechanisms.test_second_step import HASTY

EXAMPLE = ROOT / "docs/examples/term"
FORM = ROOT / "docs/examples/form"
FILES = ("allocation.csv", "prices.csv", "budgets.csv", "explanations.csv")


def table(path):
    return pd.read_csv(path, dtype={"student": str, "course": str, "section": str})


def test_the_example_is_allocated_written_and_verified(command):
    assert command("allocate", f"input={EXAMPLE}", "output=out", "compare=3").returncode == 0
    seats, prices = table("out/allocation.csv"), table("out/prices.csv")
    assert list(seats) == ["student", "course", "section", "price"]
    assert list(prices) == [
        "course",
        "section",
        "capacity",
        "enrolled",
        "cutoff_priority",
        "cutoff_price",
        "cutoff_in_words",
    ]
    assert list(table("out/budgets.csv")) == ["student", "lottery", "budget"]
    # Three seniors want GAME 310's two seats, so its cutoff is their level: 2 × 2 + 1 of 3 years.
    assert prices.set_index("course").loc["GAME 310", "cutoff_priority"] == 5
    assert (
        table("out/explanations.csv")
        .query("student == '004' and course == 'GAME 310'")
        .reason.item()
        == "below_cutoff"
    )
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["clearing_error"], summary["seed"], summary["priority_violation_pct"]) == (
        0,
        0,
        0,
    )
    assert set(table("out/comparison.csv").mechanism) == {"pmp", "rsd_actual", "da_stb"}
    assert command("verify", "input=out").returncode == 0

    frames = [table(EXAMPLE / f"{name}.csv") for name in ("students", "courses", "preferences")]
    assert (
        allocate_term(*frames).allocation.to_csv(index=False)
        == Path("out/allocation.csv").read_text()
    )
    refused = command("allocate", f"input={EXAMPLE}", "output=out", "seed=1")
    assert (refused.returncode, "seed is 0 there and 1 here" in refused.stderr) == (2, True)


def test_it_loads_neither_ray_nor_mlflow(tmp_path):
    done = finish(
        start("allocate", f"input={EXAMPLE}", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, {"ray", "mlflow", "pandas"} & imported) == (0, {"pandas"})


@pytest.mark.parametrize(
    ("file", "column"), [("allocation", "price"), ("prices", "cutoff_price"), ("budgets", "budget")]
)
def test_an_edited_file_fails_the_audit(command, file, column):
    command("allocate", f"input={EXAMPLE}", "output=out")
    frame = table(f"out/{file}.csv")
    frame.loc[frame[column].idxmax(), column] += 0.02
    frame.to_csv(f"out/{file}.csv", index=False)
    assert command("verify", "input=out").returncode == 1


@pytest.mark.parametrize("mechanism", ["pmp", "aceei_kludgy", "rsd_optimal", "da_reserves_mtb"])
def test_the_order_of_rows_changes_nothing(command, mechanism):
    command("export", "university=tiny", "output=one")
    ratings = table("one/preferences.csv")
    ratings.assign(utility=ratings.utility // 1 + 1).to_csv("one/preferences.csv", index=False)
    shutil.copytree("one", "other")
    for path in Path("other").glob("*.csv"):
        header, *rows = path.read_text().splitlines()
        path.write_text("\n".join([header, *random.Random(0).sample(rows, len(rows))]))
    for name in "one", "other":
        assert (
            command(
                "allocate", f"input={name}", f"output={name}-out", f"mechanism={mechanism}"
            ).returncode
            == 0
        )
    assert all(
        Path("one-out", name).read_text() == Path("other-out", name).read_text() for name in FILES
    )
    assert command("verify", "input=other-out").returncode == 0


def test_cutoffs_are_in_the_inputs_own_numbers_and_caveats_are_said(command):
    write_tables(
        "in",
        students="student\na\nb\nc\n",
        courses="course,capacity\nX,1\nY,9\n",
        preferences="student,course,rank\na,X,1\nb,X,1\nc,X,1\n",
        priorities="student,course,priority\na,X,3.9\nb,X,3.9\nc,X,-2.5\n",
    )
    command("allocate", "input=in", "output=out")
    prices = table("out/prices.csv")
    assert list(prices)[:2] == ["course", "capacity"]
    assert (prices.cutoff_priority.tolist(), prices.cutoff_price[1]) == ([3.9, -3.5], 0)
    assert command("verify", "input=out").returncode == 0
    assert "does not honour priorities" in command("allocate", "input=in", "mechanism=aceei").stdout
    assert "neither stable" in command("allocate", f"input={EXAMPLE}", "mechanism=da").stdout
    for setting in "mechanism=ps_reserves", "solver=paper":
        assert command("allocate", "input=in", setting).returncode == 2


def test_names_stay_text_in_spreadsheets_and_on_the_page(command, page):
    script = "</script><script>alert(1)</script>"
    write_tables(
        "in",
        students=f"student\n=SUM(A1)\n{script}\n-1\n",
        courses="course,capacity\n@cmd,1\n<img src=x>,1\n",
        preferences="student,course,utility\n=SUM(A1),@cmd,2\n"
        f"{script},<img src=x>,1\n{script},@cmd,2\n",
    )
    assert command("allocate", "input=in", "output=out").returncode == 0
    assert set(table("out/budgets.csv").student) == {"'=SUM(A1)", script, "'-1"}
    assert command("verify", "input=out").returncode == 0
    page.goto(Path("out/index.html").absolute().as_uri())
    page.fill("#student", "alert")
    assert page.inner_text("#about").startswith(script)
    assert "<img src=x>" in page.inner_text("#answer")
    page.fill("#student", "nobody")
    assert page.inner_text("#about") == "No student matches."
    assert page.is_hidden("#answer")


@pytest.mark.parametrize(
    "name", ["ariel_5783", "davidson_spring2014", "umass_fall2024", "umass_fall2024_scarce"]
)
def test_real_preferences_are_allocated_exactly_and_verified(command, name):
    assert command("allocate", f"input={real_data(name)}", "output=out").returncode == 0
    assert json.loads(Path("out/summary.json").read_text())["clearing_error"] == 0
    assert command("verify", "input=out").returncode == 0


def test_students_who_are_left_out_are_counted(command):
    # a and b both require the one seat, and c lists nothing.
    write_tables(
        "tables",
        students="student\na\nb\nc\n",
        courses="course,capacity\nX,1\n",
        preferences="student,course,utility,required\na,X,1,yes\nb,X,1,yes\n",
    )
    printed = command("allocate", "input=tables", "output=out").stdout
    assert "no seat: 2. Students who listed no course: 1." in printed
    assert "lack a required course: 1." in printed
    assert "seniority plays no part" in printed


def test_every_output_of_a_comparison_names_its_benchmark(command):
    done = command("allocate", f"input={EXAMPLE}", "output=out", "compare=2", "benchmark=da")
    assert "against DA-STB" in done.stdout
    for file in "comparison.csv", "comparison_by_lottery.csv":
        assert set(table(f"out/{file}").benchmark) == {"da_stb"}
    itself = table("out/comparison_by_lottery.csv").query("metric == 'indifferent_pct'")
    assert set(itself[itself.mechanism == "da_stb"].value) == {100}
    command("allocate", f"input={EXAMPLE}", "output=out")
    assert "against DA-STB" in Path("out/index.html").read_text()


def test_a_wide_budget_spread_is_used_noted_and_verified(command):
    done = command("allocate", f"input={EXAMPLE}", "output=out", "budget_spread=3")
    assert "Theorem 4 no longer bounds envy" in done.stdout
    assert sorted(table("out/budgets.csv").budget) == pytest.approx(
        [1, 1.75, 2.5, 3.25, 4], abs=0.01
    )
    checked = command("verify", "input=out")
    assert (checked.returncode, "Envy is bounded" in checked.stdout) == (0, False)
    refused = command("allocate", f"input={EXAMPLE}", "output=out")
    assert "budget_spread is 3.0 there and the default here" in refused.stderr


@pytest.mark.parametrize("file", [*FILES, "summary.json", "input/students.csv"])
def test_a_flipped_bit_fails_the_audit_until_the_same_command_mends_it(command, file):
    command("allocate", f"input={EXAMPLE}", "output=out")
    flip_a_bit(f"out/{file}")
    done = command("verify", "input=out")
    assert (done.returncode, f"out/{file} has changed" in done.stdout) == (1, True)
    command("allocate", f"input={EXAMPLE}", "output=out")
    assert command("verify", "input=out").returncode == 0


def test_check_says_what_was_understood_and_leaves_nothing(command):
    done = command("allocate", f"input={FORM}", "check=true")
    assert (done.returncode, list(Path().iterdir())) == (0, [])
    assert '"Class Standing" as year' in done.stdout
    assert 'NOT READ: "Title"' in done.stdout


def test_every_output_says_which_rules_are_in_force(command, page):
    rule = "No meeting times were read, so clashes are not checked."
    write_tables(
        "in",
        students="student\na\n",
        courses="course,capacity,<b>Wann</b> & wö,Dann\nX,1,MW 9:00-10:00,F 9:00-10:00\n",
        preferences="student,1st choice\na,X\n",
    )
    refused = command("allocate", "input=in", "output=out")
    assert (refused.returncode, Path("out").exists()) == (2, False)
    remedies = re.findall(r"\+columns\S+", refused.stderr)
    assert "Clashes are checked" in command("allocate", "input=in", remedies[0]).stdout
    ignoring = f"{remedies[1]},Dann"
    assert rule in command("allocate", "input=in", "output=out", ignoring).stdout
    assert rule in command("verify", "input=out").stdout
    assert rule in command("sweep", "input=in", *QUICK[1:], "seeds=1", ignoring).stdout
    assert rule in json.loads(Path("out/summary.json").read_text())["input"]["rules"]
    page.goto(Path("out/index.html").absolute().as_uri())
    assert all(text in page.inner_text("main") for text in (rule, "<b>Wann</b> & wö"))


def test_cutoffs_under_ranked_priorities_are_ranks_and_verify(command):
    write_tables(
        "in",
        students="student\na\nb\nc\n",
        courses="course,capacity\nX,1\n",
        preferences="student,1st choice\na,X\nb,X\nc,X\n",
        priorities="student,course,rank\na,X,5\nb,X,2\nc,X,2\n",
    )
    command("allocate", "input=in", "output=out")
    assert table("out/prices.csv").cutoff_priority.tolist() == [2]
    assert command("verify", "input=out").returncode == 0


def test_a_market_that_does_not_clear_says_so_first_and_marks_the_offered_seats(
    command, monkeypatch
):
    monkeypatch.setattr(exact, "LIMITS", HASTY)
    monkeypatch.setattr(terminal, "SOLVER_EVERY", -1)
    # With equal budgets and equal tastes, any price seats all twenty or none.
    rows = "".join(f"s{n},A\n" for n in range(20))
    write_tables(
        "in",
        students="student,note\n" + rows,
        courses="course,capacity\nA,10\n",
        preferences="student,1st\n" + rows,
    )
    done = command("allocate", "input=in", "output=out", "budget_spread=0")
    assert done.stdout.startswith("This market did not clear: its error of 10.0 is above")
    assert "Round 1 of the search" in done.stderr
    assert table("out/allocation.csv").how.tolist() == ["offered"] * 10
    assert "A second step followed" in (checked := command("verify", "input=out")).stdout
    swept = command("sweep", "input=in", *QUICK[1:], "seeds=1", "budget_spread=0", "output=swept")
    assert (checked.returncode, swept.returncode, command("verify", "input=swept").returncode) == (
        0,
        0,
        0,
    )


def test_a_finished_allocation_stands_when_the_search_has_changed(command, monkeypatch):
    command("allocate", "university=tiny", "output=out")
    before = [Path("out", name).read_text() for name in FILES]
    monkeypatch.setattr(exact, "LIMITS", HASTY)
    for output in "out", "other":
        assert (
            command("allocate", "university=tiny", f"output={output}", "compare=1").returncode == 0
        )
    assert [Path("out", name).read_text() for name in FILES] == before
    assert [Path("other", name).read_text() for name in FILES] != before
