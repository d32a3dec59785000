"""Labs, shared seats, pins, minimums and those who sent no form, as a registrar meets them."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import QUICK, read

TWO = "student,year\nS1,4\nS2,1\n"
CHEMISTRY = (
    "course,section,component,capacity,meetings,linked_to\n"
    "CHEM,01,LEC,1,MW 9:00-10:15,\nCHEM,02,LEC,1,TR 9:00-10:15,\n"
    "CHEM,L1,LAB,1,F 9:00-12:00,01\nCHEM,L2,LAB,1,F 13:00-16:00,02\nART,A,,2,F 9:00-10:00,\n"
)
CROSS_LISTED = {
    "students": TWO,
    "courses": "course,capacity,crosslist,crosslist_capacity\nCS,1,X,1\nEE,1,X,1\nART,1,,\n",
    "preferences": "student,1st choice\nS1,CS\nS2,EE\n",
}
EVERY_MECHANISM = pytest.mark.parametrize("mechanism", ["pmp", "aceei_kludgy", "rsd", "da"])


def summary():
    return json.loads(Path("out/summary.json").read_text())


@EVERY_MECHANISM
def test_a_lecture_and_its_lab_go_together_or_not_at_all(allocate, mechanism):
    seats = allocate(
        f"mechanism={mechanism}",
        students=TWO,
        courses="course,section,component,capacity\nCHEM,01,LEC,2\nCHEM,L1,LAB,1\n",
        preferences="student,1st choice\nS1,CHEM\nS2,CHEM\n",
    )
    assert seats == {"S1": ["CHEM 01", "CHEM L1"]}
    assert allocate.table("explanations")[["student", "section"]].values.tolist() == [["S2", "L1"]]
    assert allocate.table("waitlists").values.tolist() == [["CHEM", "L1", "1", "S2"]]


def test_links_and_clashes_decide_the_sections_and_a_course_counts_once(allocate):
    # S1 names only a lab, which brings its lecture. S2's other lab clashes with Art.
    seats = allocate(
        students="student,max_courses\nS1,1\nS2,2\n",
        courses=CHEMISTRY,
        preferences="student,course,section,utility\nS1,CHEM,L1,6\nS2,CHEM,,5\nS2,ART,,4\n",
    )
    assert seats == {"S1": ["CHEM 01", "CHEM L1"], "S2": ["ART A", "CHEM 02", "CHEM L2"]}
    assert summary()["mean_utility"] == pytest.approx((6 + 5 + 4) / 2)


@pytest.mark.parametrize(("lab", "has_both"), [("4", True), ("", True), ("1", False)])
def test_credits_repeated_on_each_component_count_once(allocate, lab, has_both):
    seats = allocate(
        students="student,max_credits\nS1,7\n",
        courses=f"course,section,component,capacity,credits\nC,1,LEC,1,4\nC,1,LAB,1,{lab}\nA,1,,1,3\n",
        preferences="student,1st choice,2nd choice\nS1,C,A\n",
    )
    assert seats["S1"] == ["A 1"] * has_both + ["C LAB 1", "C LEC 1"]


def test_thirty_labs_and_twenty_discussions_are_not_listed_in_pairs(allocate):
    # Five such courses have 600⁵ combinations. The lectures of the two best clash.
    rows = [f"C{c},01,LEC,1,U {8 + max(c, 1)}:00-{8 + max(c, 1)}:50" for c in range(6)]
    for c in range(6):
        for kind, count in ("LAB", 30), ("DIS", 20):
            times = [f"{'MTWRF'[n % 5]} {8 + n // 5}:00-{8 + n // 5}:50" for n in range(count)]
            rows += [f"C{c},{kind}{n},{kind},1,{time}" for n, time in enumerate(times)]
    seats = allocate(
        students=TWO,
        courses="\n".join(["course,section,component,capacity,meetings", *rows]),
        preferences="student,course,rank\n"
        + "".join(f"S{s},C{c},{c + 1}\n" for s in (1, 2) for c in range(6)),
    )
    assert [own for own in seats["S1"] if own.endswith(" 01")] == [
        f"C{c} 01" for c in (0, 2, 3, 4, 5)
    ]
    assert (len(seats["S1"]), len(seats["S2"])) == (15, 3)


@EVERY_MECHANISM
def test_cross_listed_sections_share_their_seats(allocate, mechanism):
    assert allocate(f"mechanism={mechanism}", **CROSS_LISTED) == {"S1": ["CS"]}
    assert allocate.table("prices").iloc[-1].tolist()[:3] == ["shared: X", "1", "1"]
    assert allocate.table("explanations").detail.item().startswith("It shares its seats")
    assert allocate.table("waitlists").values.tolist() == [["EE", "1", "S2"]]


def test_she_pays_for_the_shared_seat_too(allocate):
    seats = allocate(
        students="student,max_courses\nS1,1\nS2,1\n",
        courses="course,capacity,shared_with,shared_capacity\nP1,1,X,1\nP2,1,X,\nP3,1,Y,1\n",
        preferences="student,1st choice,2nd choice\nS1,P1,P3\nS2,P2,P3\n",
    )
    assert seats in ({"S1": ["P1"], "S2": ["P3"]}, {"S1": ["P3"], "S2": ["P2"]})
    assert sorted(allocate.table("allocation").price.astype(float) > 1) == [False, True]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,1,LEC,1,,,\nA,2,,1,,,", "row 3: component is blank"),
        ("A,1,LEC,1,,,\nA,2,LAB,1,9,,", 'row 3: linked_to names "9"'),
        ("A,1,LEC,1,,X,1\nA,2,LAB,1,,X,1", "row 3: two components of this course have the label"),
        ("A,1,,1,,X,1\nB,1,,1,,X,2", 'row 3: shared_capacity for "X" is 1 and 2'),
        ("A,1,,1,,B,1\nB,1,,1,,A,1", 'row 2: shared_with is "B", a course that does not have'),
        ("A,1,,1,,X,\nB,1,,1,,X,", "but no shared_capacity"),
    ],
)
def test_parts_and_pools_that_make_no_sense_are_refused(allocate, rows, message):
    header = "course,section,component,capacity,linked_to,shared_with,shared_capacity\n"
    tables = {"students": TWO, "courses": header + rows, "preferences": "student,1st\nS1,A\n"}
    assert message in allocate.refusal(**tables)


def test_components_under_another_header_stop_the_run_until_they_are_mapped(allocate):
    tables = {
        "students": TWO,
        "courses": "course,section,Type,capacity\nC,1,Lecture,1\nC,2,Laboratory,1\n",
        "preferences": "student,1st\nS1,C\n",
    }
    assert (remedy := "+columns.courses.component=Type") in allocate.refusal(**tables).split()
    assert allocate(remedy, **tables) == {"S1": ["C 1", "C 2"]}


PINNED = {
    "students": "student,year,max_courses\nS1,1,2\nS2,4,1\nS3,1,1\n",
    "courses": "course,capacity,meetings\nA,1,M 9:00-10:00\nB,1,\nC,5,M 9:30-11:00\nD,5,\nE,5,\n",
    "preferences": "student,1st,2nd,3rd\nS1,C,D,E\nS2,A,B,\nS3,B,,\n",
    "assigned": "student,course\nS1,A\n",
}


@EVERY_MECHANISM
def test_a_pin_comes_off_capacity_and_counts_toward_her_limit_and_clashes(allocate, mechanism):
    assert allocate(f"mechanism={mechanism}", **PINNED) == {"S1": ["A", "D"], "S2": ["B"]}
    assert allocate.table("allocation").how.tolist() == ["assigned", "market", "market"]
    assert allocate.table("prices").iloc[0].tolist()[:3] == ["A", "1", "1"]
    told = allocate.table("explanations").set_index(["student", "course"])
    assert told.reason["S1"].to_dict() == {"C": "clash", "E": "course_limit"}
    assert "assigned beforehand" in told.detail["S2", "A"]


def test_a_pin_that_names_only_the_course_gets_sections_that_fit(allocate):
    tables = {"students": TWO, "courses": CHEMISTRY, "preferences": "student,1st\nS1,CHEM\n"}
    seats = allocate(**tables, assigned="student,course,section\nS2,CHEM,\nS2,ART,A\n")
    assert seats == {"S1": ["CHEM 01", "CHEM L1"], "S2": ["ART A", "CHEM 02", "CHEM L2"]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("S1,CHEM,01\nS2,CHEM,01", 'row 3: "CHEM, section 01" has 1 seats'),
        ("S1,CHEM,L1\nS1,ART,A", 'row 3: "ART, section A" clashes with "CHEM, section L1"'),
        ("S1,CHEM,01\nS1,CHEM,L2", "row 3: .* is not linked to"),
        ("S1,ART,A\nS1,CHEM,01", "row 3: no sections of this course"),
        ("S2,ART,A\nS2,CHEM,02", "row 3: this takes her past her limit of 1"),
    ],
)
def test_pins_that_cannot_all_hold_are_refused_by_row(allocate, rows, message):
    said = allocate.refusal(
        students="student,max_courses\nS1,3\nS2,1\n",
        courses=CHEMISTRY,
        preferences="student,1st\nS1,CHEM\n",
        assigned=f"student,course,section\n{rows}\n",
    )
    assert re.search(f"assigned.csv, {message}", said)


LAB = {"students": TWO, "courses": CHEMISTRY, "preferences": "student,1st\nS1,CHEM-L1\n"}


@pytest.mark.parametrize(
    ("tables", "edit", "finding"),
    [
        (LAB, lambda rows: rows[rows.section != "01"], "she lacks another part of this course"),
        (
            CROSS_LISTED,
            lambda rows: pd.concat([rows, rows.assign(student="S2", course="EE")]),
            'course "shared: X": 2 seats are taken of 1',
        ),
        (PINNED, lambda rows: rows[rows.course != "A"], "it was assigned to her, and she lacks it"),
    ],
)
def test_the_audit_catches_a_planted_fault(allocate, command, tables, edit, finding):
    allocate(**tables)
    edit(allocate.table("allocation")).to_csv("out/allocation.csv", index=False)
    done = command("verify", "input=out")
    assert (done.returncode, finding in done.stdout) == (1, True)


MINIMUMS = {
    "students": "student,max_courses\nS1,1\nS2,1\nS3,1\nS4,1\n",
    "courses": "course,capacity,min_capacity\nA,5,3\nB,5,3\nC,5,1\nD,5,\n",
    "preferences": "student,1st,2nd\nS1,A,B\nS2,B,A\nS3,B,\nS4,D,\n",
}


@EVERY_MECHANISM
def test_the_emptiest_is_cancelled_first_which_can_save_another(allocate, mechanism):
    seats = allocate(f"mechanism={mechanism}", **MINIMUMS)
    assert seats == {"S1": ["B"], "S2": ["B"], "S3": ["B"], "S4": ["D"]}
    assert [(own["course"], own["enrolled"]) for own in summary()["cancelled"]] == [
        ("C", 0),
        ("A", 1),
    ]
    assert "Cancelled, under their minimum: C; A." in allocate.done.stdout
    assert "too few students" in allocate.table("explanations").detail[0]


def test_a_section_with_a_pin_runs_under_its_minimum_and_says_so(allocate):
    assert allocate(**MINIMUMS, assigned="student,course\nS4,C\n")["S4"] == ["C"]
    tables = MINIMUMS | {"courses": MINIMUMS["courses"].replace("C,5,1", "C,5,2")}
    allocate(**tables, assigned="student,course\nS4,C\n", output="short")
    assert "running for assigned students: C." in allocate.done.stdout


def test_students_below_their_minimum_are_named(allocate):
    allocate(
        students="student,year,min_courses,max_courses\nS1,4,1,2\nS2,1,1,2\n",
        courses="course,capacity\nA,1\nB,1\n",
        preferences="student,1st,2nd\nS1,A,B\nS2,A,B\n",
    )
    assert summary()["below_min_courses"] == ["S2"]
    assert "below their min_courses: S2." in allocate.done.stdout


def test_fill_places_only_those_who_sent_no_form_and_within_every_rule(allocate):
    tables = {
        "students": "student,year,department\nS1,1,A\nS2,4,A\nS3,2,A\nS4,1,B\n",
        "courses": CHEMISTRY.replace("ART,A,,2", "ART,A,,3") + "MUS,A,,1,,\n",
        "preferences": "student,course,section,utility\nS1,CHEM,L2,1\nS4,ART,,0\n",
        "reservations": "course,seats,departments\nMUS,1,B\n",
    }
    # Art is the emptiest, and clashes with the one lab that is left. Music is reserved.
    expected = {"S1": ["CHEM 02", "CHEM L2"], "S2": ["ART A"], "S3": ["ART A"]}
    assert allocate("fill=true", **tables) == expected
    assert allocate.table("allocation").how.tolist() == ["market", "market", "fill", "fill"]
    assert list(allocate(output="plain", **tables)) == ["S1"]


@pytest.mark.parametrize("tables", [LAB, CROSS_LISTED, PINNED, MINIMUMS])
def test_a_sweep_gives_the_same_seats_and_passes_its_audit(allocate, command, tables):
    allocate(**tables)
    arguments = "input=out-in", *QUICK[1:], "seeds=1", "capacity_scale=[0.5,1]", "output=swept"
    assert command("sweep", *arguments).returncode == 0
    swept = read("swept", "allocations").query("mechanism == 'pmp' and capacity_scale == 1")
    seats = allocate.table("allocation")[["student", "course"]]
    assert sorted(swept[list(seats)].values.tolist()) == seats.values.tolist()
    assert command("verify", "input=swept").returncode == 0


def test_the_page_shows_her_week_and_speaks_to_her(allocate, page):
    allocate(students=TWO, courses=CHEMISTRY, preferences="student,1st\nS1,CHEM-L1\nS2,CHEM-L1\n")
    page.goto(Path("out/index.html").absolute().as_uri())
    page.fill("#student", "S1")
    days = [own.inner_text().split("\n") for own in page.query_selector_all("#week > div")[1:]]
    assert [own[:2] for own in days if len(own) > 1] == [
        ["Monday", "CHEM, section 01"],
        ["Wednesday", "CHEM, section 01"],
        ["Friday", "CHEM, section L1"],
    ]
    page.fill("#student", "S2")
    assert "you are in year 1" in page.inner_text("#lacks")
    assert not re.search(
        r"\b([Ss]he|[Hh]er)\b", page.inner_text("#about") + page.inner_text("#answer")
    )
