"""Courses that go together or not at all; and pins beside pair adjustments."""

import pytest

from pmp_ray import InputError, allocate_term
from pmp_ray.errors import RunError
from pmp_ray.tables.build.corequisites import Corequisites
from pmp_ray.tables.build.stored import as_text
from tests.helpers import QUICK, write_tables

# Optics has two seats and its bench one, so only the senior can have the pair.
TABLES = {
    "students": "student,year,max_courses\nAnn,4,2\nBo,1,2\n",
    "courses": "course,capacity,Co-Reqs\nOptics,2,bench\nBench,1,Optics\nPoetry,2,\n",
    "preferences": "student,course,utility\nAnn,Optics,9\nAnn,Bench,2\nAnn,Poetry,3\n"
    "Bo,Optics,8\nBo,Bench,2\nBo,Poetry,3\n",
}
MECHANISMS = ["pmp", "rsd", "da", "bidding", "boston", "seniority_draft", "utilitarian"]


def term_of(options=None, **changed):
    frames = {name: as_text(text.encode()) for name, text in (TABLES | changed).items()}
    return allocate_term(**frames, **options or {})


def seats(term):
    return set(term.allocation.student + " " + term.allocation.course)


def told(term, student, course):
    rows = term.explanations.set_index(["student", "course"])
    return tuple(rows.loc[(student, course), ["reason", "detail"]])


@pytest.mark.parametrize("name", MECHANISMS)
def test_she_takes_both_or_neither_and_is_told_which_one_stopped_her(name):
    term = term_of({"mechanism": name})
    assert seats(term) == {"Ann Optics", "Ann Bench", "Bo Poetry"}
    sentence = "It must be taken with Bench, which you did not get."
    assert told(term, "Bo", "Optics") == ("corequisite", sentence)
    assert term.waitlists[["course", "student"]].values.tolist() == [["Bench", "Bo"]]


def test_one_who_has_completed_it_needs_it_no_more_and_the_folder_verifies(allocate):
    completed = "student,course\nBo,BENCH\n"
    held = allocate(**TABLES, completed=completed)
    assert held == {"Ann": ["Bench", "Optics"], "Bo": ["Optics", "Poetry"]}
    assert "only with their corequisites" in allocate.done.stdout


def test_a_pin_counts_as_the_corequisite_and_overrides_its_own_with_a_note():
    term = term_of(assigned="student,course\nBo,Bench\n")
    assert seats(term) == {"Ann Poetry", "Bo Bench", "Bo Optics"}
    assert not any("Assigned seats stand" in note for note in term.caveats)
    term = term_of(assigned="student,course\nBo,Optics\n")
    assert seats(term) == {"Ann Optics", "Ann Bench", "Bo Optics", "Bo Poetry"}
    assert any("(1 in all): Bo in Optics" in note for note in term.caveats)


def test_one_who_does_not_list_it_is_warned_of_and_told(caplog):
    term = term_of(preferences="student,course,utility\nAnn,Optics,9\n")
    assert "Ann (Optics without Bench)" in caplog.text
    assert "which you did not list" in told(term, "Ann", "Optics")[1]


def test_fill_gives_both_or_neither():
    options, form = {"fill": True}, "student,course,utility\nAnn,Poetry,1\n"
    courses = "course,capacity,corequisites\nOptics,9,Bench\nBench,1,Optics\nPoetry,2,\n"
    filled = seats(term_of(options, courses=courses, preferences=form))
    assert filled == {"Ann Poetry", "Bo Optics", "Bo Bench"}
    students = "student,max_courses\nAnn,2\nBo,1\n"
    filled = seats(term_of(options, students=students, courses=courses, preferences=form))
    assert filled == {"Ann Poetry", "Bo Poetry"}


@pytest.mark.parametrize("row", ["Bench,0,Optics\n", ""])
def test_in_a_later_round_it_goes_with_its_cancelled_corequisite(row):
    courses = TABLES["courses"].replace("Bench,1,Optics\n", row)
    later = term_of({"keep": term_of()}, courses=courses)
    reasons = dict(zip(later.changes.course, later.changes.reason, strict=True))
    lost_optics = "corequisite" if row else "not_eligible"
    assert reasons == {"Bench": "cancelled", "Optics": lost_optics, "Poetry": "better"}


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("Bench or Poetry", "a choice of courses cannot be read"),
        ("Bnech", '"Bnech" is no course'),
        ("optics", "the row's own course"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(cell, words):
    with pytest.raises(InputError, match=f'row 1: corequisites is "{cell}"; .*{words}'):
        term_of(courses=TABLES["courses"].replace("bench", cell))


@pytest.mark.parametrize("cell", ['"Bench, Poetry"', "Bench;poetry", "(Bench and  Poetry)"])
def test_every_way_to_write_a_list_asks_for_all_of_it(cell):
    courses = TABLES["courses"].replace("bench", cell)
    students = "student,max_courses\nAnn,3\nBo,2\n"
    term = term_of(students=students, courses=courses)
    assert seats(term) == {"Ann Optics", "Ann Bench", "Ann Poetry", "Bo Poetry"}


def test_the_audit_withholds_a_market_that_lost_its_corequisites(monkeypatch):
    monkeypatch.setattr(Corequisites, "applied_to", lambda self, term: term)
    with pytest.raises(RunError, match="she lacks a corequisite"):
        term_of()


def test_a_sweep_obeys_them_and_says_that_it_knows_no_strategy(command):
    write_tables("in", **TABLES)
    sweep = "sweep", "input=in", *QUICK[1:], "seeds=2"
    assert command(*sweep, "output=out").returncode == 0
    assert command("verify", "input=out").returncode == 0
    done = command(*sweep, "mechanisms=[boston]", "strategic_share=1", "output=strategic")
    assert (done.returncode, "No strategy is known" in done.stderr) == (2, True)


BESIDE_A_PIN = {
    "students": "student,max_courses\nAnn,3\n",
    "assigned": "student,course\nAnn,P\n",
    "adjustments": "student,course_a,course_b,adjustment\nAnn,P,X,-6\n",
}


@pytest.mark.parametrize("name", MECHANISMS)
def test_a_course_with_a_lab_is_judged_whole_beside_a_pin(name):
    """Its lecture carries half of the 10 and all of the loss of 6, but the course is worth 4."""
    courses = "course,section,component,capacity\nP,1,,1\nX,1,LEC,1\nX,L,LAB,1\n"
    form = "student,course,utility\nAnn,X,10\n"
    term = term_of({"mechanism": name}, **BESIDE_A_PIN, courses=courses, preferences=form)
    assert seats(term) == {"Ann P", "Ann X"}


@pytest.mark.parametrize(
    ("form", "complement", "expected"),
    [
        ("Ann,X,2,yes\n", "", {"Ann X"}),  # it is required
        ("Ann,X,2,\nAnn,Y,1,\n", "Ann,X,Y,5\n", {"Ann X", "Ann Y"}),  # 2 − 6 + 1 + 5 is above 1
        ("Ann,X,2,\nAnn,Y,1,\n", "Ann,X,Y,3\n", {"Ann Y"}),  # 2 − 6 + 1 + 3 is not
    ],
)
def test_a_course_that_loses_by_a_pin_is_taken_if_it_still_helps(form, complement, expected):
    tables = BESIDE_A_PIN | {
        "courses": "course,capacity\nP,1\nX,1\nY,1\n",
        "preferences": f"student,course,utility,required\n{form}",
        "adjustments": BESIDE_A_PIN["adjustments"] + complement,
    }
    assert seats(term_of(**tables)) == {"Ann P", *expected}
