"""A comparison means what it says: RSD's order, and settings that have no effect."""

import re
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pmp_ray.settings.commands import SECTIONS, settings_of
from pmp_ray.settings.declare import Need
from tests.helpers import QUICK, hers, read, write_tables

ALONE = ("in_process=true", "tracking=false", "report=false")
GPA = ("priority=gpa", *hers("custom_priority", "gpa", "by_gpa"))
NOTE = "rank students otherwise"


def one_seat(**more):
    return write_tables(
        "one",
        students="student,year,Class Rank,Registered\n"
        "a,4,1,2024-11-02 09:00\nb,1,10,2024-11-03 08:00\nc,2,9,2024-11-01 17:00\n",
        courses="course,capacity\nX,1\n",
        preferences="student,course,utility\na,X,1\nb,X,1\nc,X,1\n",
        **more,
    )


@pytest.mark.parametrize("mechanism", ["rsd", "seniority_draft"])
@pytest.mark.parametrize(
    ("order", "first"), [("year", "a"), ("class_rank", "b"), ("registration_time", "c")]
)
def test_the_seat_goes_to_whoever_the_order_puts_first(command, mechanism, order, first):
    done = command(
        "allocate",
        f"input={one_seat()}",
        f"mechanism={mechanism}",
        f"rsd_order={order}",
        "output=out",
    )
    assert pd.read_csv("out/allocation.csv").student.tolist() == [first]
    assert f"by {order} and" in Path("out/explanations.csv").read_text()
    assert ('"Class Rank" looks like a rule' in done.stderr) == (order != "class_rank")
    assert command("verify", "input=out").returncode == 0


def test_by_lottery_alone_the_luckiest_chooses_first(command):
    winners = set()
    for seed in range(8):
        command(
            "allocate",
            f"input={one_seat()}",
            "mechanism=rsd",
            "rsd_order=lottery",
            f"seed={seed}",
            f"output={seed}",
        )
        luckiest = pd.read_csv(f"{seed}/budgets.csv").set_index("student").lottery.idxmax()
        assert pd.read_csv(f"{seed}/allocation.csv").student.tolist() == [luckiest]
        winners.add(luckiest)
    assert len(winners) > 1


def test_the_audit_holds_rsd_to_the_order_that_the_folder_stores(command):
    command(
        "sweep",
        f"input={one_seat()}",
        *ALONE,
        "mechanisms=[rsd]",
        "rsd_order=class_rank",
        "output=out",
    )
    assert command("sweep", *ALONE, "mechanisms=[rsd]", "seeds=9", "output=out").returncode == 0
    assert set(read("out", "allocations").student) == {"b"}
    assert command("verify", "input=out").returncode == 0
    Path("out/rsd_order.csv").write_text("student,rank\na,2\nb,1\nc,0\n")
    assert "rsd_order.csv is missing or has changed" in command("verify", "input=out").stderr


@pytest.mark.parametrize(
    ("order", "cell", "message"),
    [
        ("clas_rank", "9", 'Did you mean "Class Rank"'),
        ("-class_rank", "9", "the largest number always goes first"),
        ("class_rank", "high", 'row 4: Class Rank is "high"; expected a number'),
        ("class_rank", "", "row 4: Class Rank is blank"),
    ],
)
def test_an_order_that_cannot_be_read_names_its_row(command, order, cell, message):
    students = Path(one_seat(), "students.csv")
    students.write_text(students.read_text().replace(",9,", f",{cell},"))
    done = command("allocate", "input=one", "mechanism=rsd", f"rsd_order={order}")
    assert (done.returncode, message in done.stderr) == (2, True)


def test_with_strict_common_priorities_and_rsd_in_the_same_order_nobody_prefers_either(command):
    Path("term/reservations.csv").unlink()
    work = "input=term", *ALONE, *GPA, "seeds=5", "mechanisms=[pmp]", "ties=lottery"
    for order, agrees in ("gpa", True), ("year", False):
        done = command("sweep", *work, f"rsd_order={order}", f"output={order}")
        indifferent = read(order, "metrics").query("metric == 'indifferent_pct'").value
        assert ((indifferent == 100).all(), NOTE not in done.stdout) == (agrees, agrees)


@pytest.mark.parametrize(
    ("priority", "order", "agrees"),
    [
        ("year_first", "year", True),
        ("year_only", "year", True),
        ("department_first", "year", False),
        ("none", "year", False),
        ("none", "lottery", True),
        ("department_only", "lottery", True),
        ("year_first", "lottery", False),
        ("year_only", "registration_time", False),
    ],
)
def test_the_output_says_when_the_order_and_the_priorities_disagree(
    command, priority, order, agrees
):
    how = f"priority={priority}", f"rsd_order={order}", "mechanisms=[da]"
    assert (NOTE not in command("sweep", *QUICK, *how, "seeds=1", "output=out").stdout) == agrees
    assert (NOTE not in command("allocate", "input=term", *how, "compare=1").stdout) == agrees
    assert (
        NOTE
        not in command("sweep", *QUICK, *how, "seeds=1", "benchmark=da_mtb", "output=da").stdout
    )


SWEEP = ("sweep", *ALONE, "university=tiny", "seeds=1")
FEW = (*SWEEP, "reserve_markets=2")
# For each need: a run that lacks it, a setting that therefore does nothing, and what would meet it.
IDLE = {
    Need.STAND_IN: (("allocate", "input=term"), "university=tiny", "input=null"),
    Need.TABLES: ((*FEW, "mechanisms=[da]"), "decimal=comma", None),
    Need.COMPARISON: (("allocate", "input=term"), "mechanisms=[aceei]", "compare=1"),
    Need.BENCHMARK: (("allocate", "input=term"), "benchmark=da", "compare=1"),
    Need.MISREPORTS: ((*FEW, "mechanisms=[da]"), "misreport_lotteries=2", "misreport_students=1"),
    Need.RAY: ((*FEW, "mechanisms=[da]"), "workers=2", None),
    Need.SEVERAL_AXES: (
        (*FEW, "mechanisms=[da]", "sigma=[1,2]"),
        "one_at_a_time=true",
        "capacity_scale=[1,2]",
    ),
    Need.PRICES: (
        ("allocate", "input=term", "mechanism=rsd"),
        "budget_spread=0.1",
        "mechanism=aceei",
    ),
    Need.CHOSEN_SOLVER: ((*FEW, "mechanisms=[da]"), "solver=paper", "mechanisms=[pmp]"),
    Need.EXACT_SOLVER: ((*FEW, "mechanisms=[pmp_paper]"), "max_budget_shift=0.1", "benchmark=pmp"),
    Need.TURNS: (("allocate", "input=term"), "rsd_order=lottery", "compare=1"),
    Need.TIES: ((*FEW, "mechanisms=[da]"), "ties=lottery", "sigma=0"),
    Need.RESERVATIONS: (
        ("sweep", *ALONE, "input=one", "seeds=1"),
        "reserve_markets=2",
        "input=term",
    ),
    Need.MISSING_LIMIT: (("allocate", "input=term"), "max_courses=1", "input=one"),
    Need.MISSING_FORM: (("allocate", "input=term"), "fill=true", "input=labs"),
    Need.LATER_ROUND: (("allocate", "input=term"), "forms=changes", "keep=without"),
}


def test_every_need_is_declared_by_a_setting_and_tried_here():
    declared = {
        need
        for name in SECTIONS
        for setting in settings_of(name).values()
        for need in setting.needs
    }
    assert declared == set(Need) == {*IDLE, Need.CLUSTER, Need.PRIORITY_FUNCTION}


@pytest.mark.parametrize("need", IDLE, ids=lambda need: need.name)
def test_a_setting_is_said_to_have_no_effect_exactly_where_it_changes_nothing(command, need):
    run, setting, remedy = IDLE[need]
    one_seat()
    without, done = command(*run, "output=without"), command(*run, setting, "output=with")
    assert (without.returncode, "no effect" in without.stderr) == (0, False)
    assert re.findall("Warning: .* no effect .*", done.stderr) == [
        f"Warning: {setting.partition('=')[0]}= has no effect {need.value}."
    ]
    if run[0] == "sweep":
        assert_frame_equal(read("with", "metrics"), read("without", "metrics"))
    else:
        assert Path("with/allocation.csv").read_text() == Path("without/allocation.csv").read_text()
    if remedy:
        met = command(*run, setting, remedy, "output=met")
        assert (met.returncode, "no effect" in met.stderr) == (0, False)


def test_a_function_that_nothing_names_has_no_effect_and_what_is_inherited_is_not_blamed(command):
    done = command(
        "allocate", "input=term", *GPA[1:], "mechanism=da", "budget_spread=0.1", "output=a"
    )
    assert "custom_priority.gpa has no effect: add gpa to priority=" in done.stderr
    assert "no effect" not in command("allocate", "input=term", "keep=a").stderr
    assert "tables= has no effect" in command("verify", "input=a", "tables=term").stderr


def test_her_mechanism_gives_a_setting_an_effect_only_if_it_calls_solve(command):
    for name, is_idle in ("queue", True), ("pmp_again", False):
        mine = f"mechanism={name}", *hers("custom", name)
        done = command("allocate", "input=term", *mine, "budget_spread=0.1")
        assert ("budget_spread= has no effect" in done.stderr) == is_idle


def test_reserved_seats_are_named_as_what_still_sets_rsd_apart(command):
    done = command(
        "sweep", "input=term", *ALONE, *GPA, "rsd_order=gpa", "seeds=1", "mechanisms=[pmp]"
    )
    assert "RSD holds reserved seats here" in done.stdout
