"""Who may take what: prerequisites, years and departments, under everything else."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmp_ray import InputError, allocate_term, load_results
from pmp_ray.errors import RunError
from pmp_ray.tables.build.eligibility import Admission
from pmp_ray.tables.build.stored import as_text
from pmp_ray.tables.values.prerequisites import requirement
from tests.helpers import write_tables

TABLES = {
    "students": "student,year,department\nAnn,4,HIST\nBo,1,MATH\nCy,2,MATH\nDi,1,\n",
    "courses": "course,capacity,prerequisites,only_years,only_departments\n"
    "MATH 400,5,MATH 300 and (STAT 200 or STAT 210),,\nFYS 100,5,,1,\nHIST 490,5,,3-4,HIST; ART\n",
    "preferences": "student,course,utility\nAnn,MATH 400,5\nAnn,FYS 100,9\nAnn,HIST 490,1\n"
    "Bo,MATH 400,5\nBo,FYS 100,1\nBo,HIST 490,2\nCy,MATH 400,5\n",
    "completed": "student,course\nAnn,math300\nCy,MATH 300\nCy,STAT 210\nCy,ART 1\nGone,STAT 200\n",
}


def allocate(options=None, **changed):
    tables = {name: text for name, text in (TABLES | changed).items() if text}
    frames = {name: as_text(text.encode()) for name, text in tables.items()}
    return allocate_term(**frames, **options or {})


def seats(term):
    return set(term.allocation.student + " " + term.allocation.course)


@pytest.mark.parametrize("name", ["pmp", "rsd", "da", "bidding", "boston", "utilitarian"])
def test_nobody_gets_what_is_closed_to_her_and_each_is_told_what_she_lacks(name):
    term = allocate({"mechanism": name, "fill": True})
    assert seats(term) == {"Ann HIST 490", "Bo FYS 100", "Cy MATH 400", "Di FYS 100"}
    assert set(term.explanations.reason) == {"not_eligible"}
    assert term.explanations.detail.tolist() == [
        "It is only for students in year 1, and you are in year 4.",
        "You would first have to complete STAT 200 or STAT 210.",
        "It is only for students in year 3 or 4, and you are in year 1. It is only for students in "
        "HIST or ART, and you are in MATH.",
        "You would first have to complete MATH 300 and (STAT 200 or STAT 210).",
    ]
    assert term.waitlists.empty


def test_a_pin_overrides_with_a_note():
    term = allocate(assigned="student,course\nAnn,FYS 100\n")
    assert "Ann FYS 100" in seats(term)
    assert any("(1 in all): Ann in FYS 100" in note for note in term.caveats)
    assert len(term.explanations) == 3


def test_in_a_later_round_a_failed_prerequisite_takes_the_seat():
    first = allocate({"fill": True})
    students = TABLES["students"].replace("Di,1", "Di,2")
    later = allocate({"keep": first}, completed="student,course\n", students=students)
    assert later.changes[["student", "reason"]].values.tolist() == [
        ["Cy", "not_eligible"],
        ["Di", "not_eligible"],
    ]


def test_without_records_prerequisites_are_only_warned_of(caplog):
    assert "Bo MATH 400" in seats(allocate(completed=None))
    assert '"prerequisites" looks like a rule, but is not read' in caplog.text


@pytest.mark.parametrize(
    "cell",
    [
        "MATH 300 or consent of instructor",
        "C or better in MATH 300",
        "STAT 200 or 210",
        '"MATH 300, STAT 210"',
        "MATH 300 and (STAT 210",
        "MATH 300 and",
        "MATH 300 (STAT 210)",
        "MATH 300 STAT 210",
    ],
)
def test_a_cell_that_cannot_be_read_is_named(cell):
    courses = TABLES["courses"].replace("MATH 300 and (STAT 200 or STAT 210)", cell)
    with pytest.raises(InputError) as error:
        allocate(courses=courses)
    assert f'row 1: prerequisites is "{cell.strip(chr(34))}"' in str(error.value)


EXPRESSIONS = st.recursive(
    st.sampled_from("ABC"),
    lambda inner: (
        st.tuples(inner, st.sampled_from([" and ", " or "]), inner).map("".join)
        | inner.map("({})".format)
    ),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_a_cell_means_what_it_does_in_python(cell):
    parsed = str(requirement(cell, is_known=lambda name: False))
    for values in itertools.product([False, True], repeat=3):
        completed = dict(zip("ABC", values, strict=True))
        assert eval(parsed, completed) == eval(cell, completed)


@pytest.mark.parametrize("seed", range(12))
def test_with_labs_pins_and_fill_it_is_as_if_she_had_refused_those_sections(seed):
    rng = np.random.default_rng(seed)
    students = pd.DataFrame({"student": list("stuvwx"), "year": rng.integers(1, 3, 6)})
    rows = [(c, f"{kind}{n}", kind) for c in "AB" for kind in ("LEC", "LAB") for n in (1, 2)]
    courses = pd.DataFrame([*rows, ("C", "1", "LEC")], columns=["course", "section", "component"])
    courses = courses.assign(capacity=2, only_years=rng.choice(["1", "2", "", ""], 9))
    wishes = students[:5].merge(courses, how="cross").assign(utility=rng.integers(1, 50, 45))
    is_barred = (wishes.only_years != "") & (wishes.only_years != wishes.year.astype(str))
    columns = ["student", "course", "section", "utility"]
    pins = pd.DataFrame({"student": ["s"], "course": ["C"]})
    ruled = allocate_term(
        students, courses, wishes[columns], assigned=pins, fill=True, mechanism="rsd"
    )
    refused = wishes.assign(utility=wishes.utility * ~is_barred)[columns]
    plain = allocate_term(students, courses.iloc[:, :4], refused, assigned=pins, mechanism="rsd")
    by_market = ruled.allocation.query("how != 'fill'").reset_index(drop=True)
    assert by_market[columns[:3]].equals(plain.allocation[columns[:3]])
    filled = ruled.allocation.query("how == 'fill'").merge(courses).merge(students)
    assert ((filled.only_years == "") | (filled.only_years == filled.year.astype(str))).all()


def test_the_audit_goes_by_the_tables_and_not_by_the_reader(monkeypatch):
    monkeypatch.setattr(Admission, "applied_to", lambda _, term: replace(term))
    with pytest.raises(RunError, match="does not meet its prerequisites, years or departments"):
        allocate()


def test_folders_keep_the_rules_and_no_more_of_her_record_than_they_need(command):
    write_tables("term", **TABLES)
    assert command("allocate", "input=term", "output=out", "fill=true").returncode == 0
    assert "ART 1" not in pd.read_csv("out/input/completed.csv").course.tolist()
    quick = (
        "seeds=1",
        "in_process=true",
        "tracking=false",
        "report=false",
        "mechanisms=[pmp,ps_reserves]",
    )
    assert command("sweep", "input=term", "output=swept", *quick).returncode == 0
    assert set(load_results("swept").allocations.query("student == 'Ann'").course) == {"HIST 490"}
    for folder in "out", "swept":
        assert command("verify", f"input={folder}").returncode == 0


def test_reserved_seats_that_outsiders_took_are_counted_and_each_remedy_works():
    tables = {
        "students": "student,year,department\nA,4,HIST\nB,4,HIST\nC,2,NURS\nD,2,NURS\nE,2,NURS\n",
        "courses": "course,capacity\nN,2\n",
        "preferences": "student,course,utility\n" + "".join(f"{who},N,1\n" for who in "ABCDE"),
        "reservations": "course,seats,departments\nN,2,NURS\n",
        "completed": None,
    }
    assert any("went without: 2, in N." in note for note in allocate(**tables).caveats)
    for term in (
        allocate({"priority": "department_first"}, **tables),
        allocate({"mechanism": "rsd"}, **tables),
        allocate(**tables | {"courses": "course,capacity,only_departments\nN,2,NURS\n"}),
    ):
        assert set(term.allocation.student) < set("CDE")
        assert not any("outsiders" in note for note in term.caveats)


@pytest.mark.parametrize(
    ("cell", "admitted"),
    [
        ("Art and Design", "B"),
        ("Art and Design; MATH", "BC"),
        ("Art or math", "AC"),
        ('"Art, and MATH"', "AC"),
        ("-", "ABC"),
        ("All", "ABC"),
    ],
)
def test_a_list_of_departments_is_never_split_within_a_name(cell, admitted):
    term = allocate(
        students="student,department\nA,Art\nB,Art and Design\nC,MATH\n",
        courses=f"course,capacity,only_departments\nX,5,{cell}\n",
        preferences="student,course,utility\nA,X,1\nB,X,1\nC,X,1\n",
    )
    assert "".join(term.allocation.student) == admitted


@pytest.mark.parametrize("done", ["101", "MATH 101"])
def test_a_prerequisite_may_give_the_subject_where_the_other_tables_do_not(done):
    term = allocate(
        courses="subject,number,capacity,prerequisites\n"
        "MATH,101,5,\nECON,201,5,MATH 101 or Law (Hons)\n",
        preferences="student,course,utility\nAnn,201,1\nBo,201,1\n",
        completed=f"student,course\nAnn,{done}\nGone,Law (Hons)\n",
    )
    assert term.allocation.student.tolist() == ["Ann"]


def test_a_pin_that_names_no_section_takes_one_that_admits_her():
    term = allocate(
        courses="course,section,capacity,only_years\nX,01,9,2\nX,02,3,1\n",
        preferences="student,course,utility\nCy,X,1\n",
        assigned="student,course\nBo,X\n",
    )
    assert term.allocation.section.tolist() == ["02", "01"]
