"""A user's code cannot change what others see, and what it gets wrong fails with its name."""

import importlib
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import pmp_ray
from tests import study
from tests.helpers import QUICK, flip_a_bit, hers, read

ALONE = ("in_process=true", "tracking=false", "report=false", "reserve_markets=2")
WORK = ("input=term", *ALONE, "priority=year_first", "output=out")


def test_a_mechanism_that_spoils_its_arrays_changes_nobodys_results(command):
    for name in "queue", "vandal":
        mine = hers("custom", "mine", name)
        # The two cells of a seed share their market, and the order of work alternates.
        work = "seeds=2", "priority=[year_first,none]", "mechanisms=[da,mine,pmp]", f"output={name}"
        assert command("sweep", *QUICK, *work, *mine).returncode == 0
    for dataset in "metrics", "allocations", "budgets":
        assert_frame_equal(read("vandal", dataset), read("queue", dataset))
    drawn = pmp_ray.draw_market("tiny")
    assert (drawn.run(study.vandal).share == drawn.run(study.queue).share).all()


def test_what_a_call_does_to_its_arguments_or_its_instance_reaches_no_other_seed(tmp_path):
    scenarios = {"a": partial(study.forgetful, extra=np.zeros(60)), "b": study.Forgetful}
    how = {"university": "tiny", "in_process": True, "tracking": False, "report": False}
    results = pmp_ray.run_sweep(
        tmp_path, scenario=scenarios, mechanisms="pmp", seeds=2, reserve_markets=2, **how
    )
    seats = results.prices.groupby(["priority", "scenario", "seed"]).capacity.sum()
    assert set(seats) == {pmp_ray.draw_market("tiny").market.capacity.sum() + 60}


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raises", "failed in study.py, line"),
        ("exits", "SystemExit"),
        ("array", "it returned a ndarray; expected pmp_ray.Allocation"),
        ("shape", "one share for each of the market's"),
        ("blank", 'student "000" in course'),
        ("sections", 'student "000", course "A, section 0'),
        ("capacity", 'course "A, section 01": '),
    ],
)
def test_a_faulty_mechanism_fails_its_seed_and_no_other(command, fault, message):
    with Path("term/preferences.csv").open("a") as file:
        file.write(
            "" if "000,A," in Path("term/preferences.csv").read_text() else "000,A,3,False\n"
        )
    mine = hers("custom", "mine", "faulty_mechanism", fault=fault)
    done = command("sweep", *WORK, "seeds=3", "mechanisms=[pmp,mine]", *mine)
    assert done.returncode == 1
    assert 'Your mechanism "mine" (tests.study.faulty_mechanism)' in done.stdout
    assert message in done.stdout
    assert set(read("out", "metrics").seed) == {0, 2}
    alone = command("allocate", "input=term", "seed=1", "mechanism=mine", *mine, "output=one")
    assert (alone.returncode, message in alone.stderr, "Traceback" in alone.stderr) == (
        1,
        True,
        False,
    )
    assert not Path("one/allocation.csv").exists()


def test_a_real_allocation_takes_no_shares_of_seats():
    def halves(market, lottery):
        return pmp_ray.Allocation(market, [0.5])

    frames = (
        {"student": ["a"]},
        {"course": ["X"], "capacity": 1},
        {"student": ["a"], "course": "X", "utility": 1},
    )
    with pytest.raises(pmp_ray.RunError, match=r'student "a", course "X": her share is 0\.5'):
        pmp_ray.allocate_term(*map(study.pd.DataFrame, frames), mechanism=halves)


@pytest.mark.parametrize(
    ("kind", "fault", "message"),
    [
        ("measure", "blank", 'nan for student "002"'),
        ("measure", "infinite", "inf for the whole market"),
        ("measure", "shape", "expected 48 numbers, one for each student"),
        ("measure", "text", 'the text "high"'),
        ("measure", "none", "it is None"),
        ("scenario", "in_place", "changed the market's capacity in place"),
        ("scenario", "later", 'nan for student "000"'),
        ("scenario", "negative", 'for course "A, section 01"'),
        ("scenario", "none", "returned a NoneType"),
        ("priority", "blank", 'nan for student "002" in course "A"'),
        ("priority", "batch", "must follow from that row alone"),
        ("priority", "lowest", "must follow from that row alone"),
        ("priority", "shape", "does not name each row"),
        ("priority", "gpa", "`pairs` has the columns student, course, year, favoured"),
        ("priority", "student_department", 'the text "X" for student "000"'),
    ],
)
def test_any_other_faulty_function_fails_with_its_name(command, kind, fault, message):
    chosen = {"measure": [], "scenario": ["scenario=[base,mine]"], "priority": ["priority=mine"]}[
        kind
    ]
    mine = hers(f"custom_{kind}", "mine", f"faulty_{kind}", fault=fault)
    done = command("sweep", *WORK, "seeds=1", "mechanisms=[da]", *chosen, *mine)
    said = done.stdout + done.stderr
    assert (done.returncode, f'"mine" (tests.study.faulty_{kind})' in said) == (1, True)
    assert message in said
    if kind == "scenario":
        assert set(read("out", "metrics").scenario) == {"base"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (hers("custom_measure", "envy_2_pct", "n_seats"), "is not built in"),
        (hers("custom_measure", "seed", "n_seats"), "is not built in"),
        ([*hers("custom_priority", "none", "hybrid"), "priority=none"], "is not built in"),
        ([*hers("custom_priority", "_a", "hybrid"), "priority=_a"], "begins with a letter"),
        (hers("custom_scenario", "base", "scaled"), "is not built in"),
        (hers("custom_measure", "mine", "hybrid"), "cannot be called with (allocation, benchmark)"),
        (hers("custom_measure", "mine", "absent"), "cannot use _target_"),
        (["scenario=scald", *hers("custom_scenario", "scaled")], 'Did you mean "scaled"'),
        (["custom_measure.mine._target_=a.b"], "begin each with a plus sign"),
    ],
)
def test_a_function_that_cannot_be_used_is_one_message_before_any_work(command, arguments, message):
    done = command("sweep", *QUICK, *arguments, "output=out")
    assert (done.returncode, message in done.stderr, Path("out").exists()) == (2, True, False)


FILE = """
import numpy as np
import helpers
from helpers import imported

SCALE, TABLE = 2, np.array([1.0, 2.0])

def helper(x):
    return x * SCALE

class Tool:
    def use(self):
        return 1

def measure(allocation, benchmark, weight=1):
    "What it is for."
    import late
    from kit import part
    others = helpers.dotted() + imported() + late.VALUE + part.SIZE
    return helper(weight) + TABLE[0] + Tool().use() + others

def unrelated():
    return 0
"""
HELPERS = (
    "def dotted():\n    return 3\n\ndef imported():\n    return 4\n\ndef spare():\n    return 5\n"
)


def as_module(file):
    return file.removesuffix("/__init__").replace("/", ".")


@pytest.fixture
def edited(command, monkeypatch, tmp_path):
    """Write her files, with one text replaced, and extend the sweep with them."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    files = {
        "mine": FILE,
        "helpers": HELPERS,
        "late": "VALUE = 6\n",
        "kit/__init__": "",
        "kit/part": "SIZE = 0\n",
    }
    Path("kit").mkdir()

    def sweep(old="", new="", *more, name="sweep"):
        for module, text in files.items():
            Path(f"{module}.py").write_text(text.replace(old, new))
            sys.modules.pop(as_module(module), None)
        importlib.invalidate_caches()
        work = {
            "sweep": (*WORK, "seeds=1", "mechanisms=[da]"),
            "verify": ("input=out",),
            "allocate": ("input=term", "output=one"),
        }
        return command(name, *work[name], "+custom_measure.m._target_=mine.measure", *more)

    yield sweep
    for module in files:
        sys.modules.pop(as_module(module), None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("helper(weight) +", "helper(weight) -"),
        ("weight=1", "weight=2"),
        ("x * SCALE", "x + SCALE"),
        ("= 2, np", "= 3, np"),
        ("[1.0, 2.0]", "[1.5, 2.0]"),
        ("return 1", "return 7"),
        ("return 3", "return 7"),
        ("return 4", "return 7"),
        ("VALUE = 6", "VALUE = 7"),
        ("SIZE = 0", "SIZE = 7"),
    ],
)
def test_a_change_to_her_function_or_to_what_it_uses_is_refused(edited, old, new):
    assert edited().returncode == edited(name="allocate").returncode == 0
    before = Path("out/manifest.json").read_text()
    for name in "sweep", "verify", "allocate":
        refused = edited(old, new, name=name)
        assert (refused.returncode, "its code has changed" in refused.stderr) == (2, True)
    assert Path("out/manifest.json").read_text() == before


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("What it is for.", "Said better."),
        ("def helper(x):", "\n\n# A comment.\ndef helper( x ):  # another"),
        ("def helper(x):", "def helper(x: float) -> float:"),
        ("return 0", "return 7"),
        ("return 5", "return 7"),
    ],
)
def test_comments_and_the_rest_of_her_files_may_change(edited, old, new):
    edited()
    assert "1 seeds computed and 1 already done" in edited(old, new, "seeds=2").stdout


def test_a_function_that_has_no_result_yet_may_be_mended(edited):
    assert edited("x * SCALE", "x / 0").returncode == 1
    assert edited().returncode == 0
    assert not list(Path("out/failures").iterdir())


def test_a_folder_keeps_its_measures_and_their_arguments(edited, command):
    edited()
    assert "was made with other settings" in edited("", "", "+custom_measure.m.weight=2").stderr
    assert (
        "its arguments were" in edited("", "", "+custom_measure.m.weight=2", name="verify").stderr
    )
    assert (
        "was begun without custom_measure.n_seats"
        in edited("", "", *hers("custom_measure", "n_seats")).stderr
    )
    assert "add +custom_measure.m._target_" in command("sweep", *WORK, "seeds=2").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["priority=gpa", *hers("custom_priority", "gpa", "by_gpa")],
            "a column that it reads has changed",
        ),
        (["rsd_order=gpa"], "the column of rsd_order has changed"),
    ],
)
def test_a_change_to_a_column_that_the_folder_does_not_copy_is_refused(command, arguments, message):
    assert command("sweep", *WORK, "seeds=1", "mechanisms=[da]", *arguments).returncode == 0
    students = Path("term/students.csv")
    students.write_text(students.read_text().replace(",2.0123\n", ",4\n"))
    refused = command("sweep", *WORK, "seeds=2", "mechanisms=[da]", *arguments)
    assert (refused.returncode, message in refused.stderr) == (2, True)


def test_a_worker_refuses_a_file_that_was_edited_during_the_run(edited):
    from cloudpickle import dumps, loads

    from pmp_ray.engine.custom.function import load_function
    from pmp_ray.engine.custom.kinds import MEASURE
    from pmp_ray.engine.settings import Settings

    edited()
    settings = Settings(custom_measure={"m": {"_target_": "mine.measure"}})
    sent = dumps(load_function(MEASURE, "m", settings))
    assert loads(sent)(None, None) == 2 + 1 + 1 + 3 + 4 + 6
    edited("x * SCALE", "x + SCALE")
    with pytest.raises(pmp_ray.RunError, match="has other code on a worker"):
        loads(sent)(None, None)


def test_the_report_of_an_earlier_release_does_not_vouch_for_her_mechanism(command):
    command("sweep", *WORK, "seeds=1", "mechanisms=[queue]", *hers("custom", "queue"))
    manifest = json.loads(Path("out/manifest.json").read_text())
    del manifest["functions"], manifest["unchecked_mechanisms"]
    Path("out/manifest.json").write_text(json.dumps(manifest | {"format_version": 2}))
    done = command(
        "sweep", *WORK, "seeds=2", "mechanisms=[queue]", *hers("custom", "queue"), "report=true"
    )
    assert "has no digest of custom.queue" in done.stderr
    page = Path("out/report/index.html").read_text()
    assert ("Nothing checked queue" in page, "Every schedule obeys" in page) == (True, False)


def test_a_cell_that_turns_a_column_of_numbers_into_text_is_named(command):
    students = Path("term/students.csv")
    students.write_text(students.read_text().replace(",2.0123\n", ",n/a\n"))
    done = command(
        "allocate", "input=term", "priority=gpa", *hers("custom_priority", "gpa", "by_gpa")
    )
    assert (done.returncode, 'gpa is "n/a"; expected a number' in done.stderr) == (1, True)


TIMED = """
import time, pmp_ray
BEGAN, NAME = time.perf_counter_ns(), "da"

def mechanism(market, lottery):
    print(BEGAN)
    return pmp_ray.solve(market, lottery, NAME)
"""


def test_a_mechanism_that_reads_the_clock_resumes_and_is_repaired(command, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)

    def sweep(text, *more):
        Path("timed.py").write_text(text)
        done = command("sweep", *WORK, "+custom.t._target_=timed.mechanism", *more)
        del sys.modules["timed"]
        return done

    sweep(TIMED, "mechanisms=[t]", "seeds=1")
    flip_a_bit(next(Path("out/metrics").iterdir()))
    done = sweep(TIMED, "mechanisms=[da]", "seeds=1")
    assert (done.returncode, "reads a value that is not the same" in done.stderr) == (0, True)
    assert set(read("out", "metrics").mechanism) == {"t", "da_stb"}
    assert sweep(TIMED.replace('"da"', '"rsd"'), "mechanisms=[t]", "seeds=2").returncode == 2
