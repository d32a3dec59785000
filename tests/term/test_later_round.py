"""`keep=`: nobody loses by a later round, and nobody moves for nothing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pmp_ray import allocate_term

FIRST = {
    "students": "student,year,max_courses\nS1,4,1\nS2,3,1\nS3,1,1\nS4,1,1\n",
    "courses": "course,capacity\nA,2\nB,1\nC,1\n",
    "preferences": "student,1st,2nd\nS1,A,\nS2,A,C\nS3,A,B\nS4,C,\n",
}


def changes(allocate):
    return allocate.table("changes", "later")[["student", "course", "reason"]].values.tolist()


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        ({}, []),
        # A new senior cannot take a first-year's seat.
        ({"students": ("S4,1,1", "S4,1,1\nS5,4,1"), "preferences": ("S4,C,", "S4,C,\nS5,B,C")}, []),
        (
            {"students": ("S1,4,1\n", ""), "preferences": ("S1,A,\n", "")},
            [["S1", "A", "left"], ["S3", "B", "exchanged"], ["S3", "A", "better"]],
        ),
        # The junior of the two goes, and cannot push a first-year out of her second choice.
        ({"courses": ("A,2", "A,1")}, [["S2", "A", "displaced"]]),
        ({"courses": ("C,1", "C,0")}, [["S4", "C", "cancelled"]]),
        ({"preferences": ("S4,C,", "S4,B,")}, [["S4", "C", "not_listed"]]),
    ],
)
@pytest.mark.parametrize("mechanism", ["pmp", "da"])
def test_changes_lists_who_gained_and_lost_what_and_why(allocate, edit, expected, mechanism):
    allocate("seed=3", f"mechanism={mechanism}", **FIRST)
    before = contents("out")
    tables = FIRST | {name: FIRST[name].replace(*own) for name, own in edit.items()}
    allocate("keep=out", output="later", **tables)
    assert (changes(allocate), contents("out")) == (expected, before)


def test_a_filled_seat_is_kept_and_stays_marked(allocate):
    tables = FIRST | {
        "preferences": FIRST["preferences"].replace("S4,C,\n", "").replace("A,C", "A,")
    }
    assert allocate("fill=true", **tables)["S4"] == ["C"]
    tables["preferences"] = tables["preferences"].replace("S1,A,", "S1,C,A")
    assert allocate("keep=out", "fill=true", output="later", **tables)["S4"] == ["C"]
    assert allocate.table("allocation", "later").how.tolist()[-1] == "fill"


def test_verify_checks_both_promises(allocate, command):
    tables = FIRST | {"preferences": "student,course,rank\nS1,B,1\nS1,C,1\nS2,A,1\n"}
    allocate(**tables)
    allocate("keep=out", output="later", **tables)
    seats = allocate.table("allocation", "later")
    seats.assign(course=seats.course.replace({"B": "C", "C": "B"}))[:1].to_csv(
        "later/allocation.csv", index=False
    )
    said = command("verify", "input=later").stdout
    assert all(own in said for own in ("she moved, and gained nothing", "what she could have kept"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("output=out", "never changes"),
        ("output=./out/../out/two", "never changes"),
        ("mechanism=rsd", "use mechanism=pmp"),
        ("mechanism=rsd check=true", "use mechanism=pmp"),
        ("compare=2", "first round"),
    ],
)
def test_what_would_break_the_promise_is_refused(allocate, setting, message):
    allocate(**FIRST)
    before = contents("out")
    assert message in allocate.refusal("keep=out", *setting.split(), **FIRST)
    assert contents("out") == before


@pytest.mark.parametrize("seed", range(12))
def test_the_promises_hold_by_brute_force_on_random_terms_with_labs(seed):
    rng, names = np.random.default_rng(seed), [f"s{n}" for n in range(14)]
    students = pd.DataFrame({"student": names, "year": rng.integers(1, 3, 14), "max_courses": 2})
    courses = pd.DataFrame(
        [
            (f"c{n}", f"{kind}{at}", kind)
            for n in range(5)
            for kind in "AB"[: 1 + n % 2]
            for at in (1, 2)
        ],
        columns=["course", "section", "component"],
    )
    courses["capacity"] = rng.integers(1, 4, len(courses))

    def wishes(who):
        rows = [(own, f"c{n}", rng.integers(1, 4)) for own in who for n in rng.permutation(5)[:4]]
        return pd.DataFrame(rows, columns=["student", "course", "utility"])

    first = allocate_term(students, courses, stated := wishes(names), seed=seed)
    stated = pd.concat([wishes(names[:3]), stated[~stated.student.isin(names[:3])]])
    later = allocate_term(students, courses, stated, keep=first, seed=seed + 1)
    utility = stated.set_index(["student", "course"]).utility
    for student in names:
        had, has = (own.allocation[own.allocation.student == student] for own in (first, later))
        kept, now = (
            sum(utility.get((student, c), 0) for c in set(own.course)) for own in (had, has)
        )
        assert now > kept or (
            now == kept and len(has.merge(had, on=["course", "section"])) == len(has)
        )


HOLDER = {"students": "student,year\nS1,4\n002,1\n", "preferences": "student,1st\n002,MA 1\n"}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("course,capacity\nMA 1,1", "course,section,capacity\nMA 1,A,1"),
        ("course,section,capacity\nMA 1,A,1", "course,capacity\nma 1,1"),
        ("course,section,capacity\nMA 1,01,1", "course,section,capacity\nMA 1,1,1\nMA 1,2,0"),
        (
            "course,section,component,capacity\nMA 1,01,LEC,1\nMA 1,L1,LAB,1",
            "course,section,component,capacity\nMA 1,01,LEC,1\nMA 1,L1,LAB,1\nMA 1,01,LAB,1",
        ),
    ],
)
def test_a_holder_keeps_a_seat_whose_name_is_spelt_differently(allocate, before, after):
    allocate(**HOLDER, courses=before)
    later = {
        "students": "student,year\nS1,4\n2,1\n",
        "preferences": "student,1st\n2,MA 1\nS1,MA 1\n",
    }
    assert list(allocate("keep=out", output="later", courses=after, **later)) == ["2"]
    assert changes(allocate) == []


def test_a_section_that_the_tables_lack_is_noted(allocate):
    allocate(**HOLDER, courses="course,section,capacity\nMA 1,A,1")
    allocate("keep=out", output="later", **HOLDER, courses="course,section,capacity\nMA 1,B,1")
    assert "had seats in MA 1, section A, which the tables no longer have" in allocate.done.stdout


def test_no_seat_is_kept_for_one_who_cannot_complete_the_course(allocate):
    courses = "course,section,component,capacity\nX,1,LEC,{}\nX,L1,LAB,{}\nX,L2,LAB,1\n"
    students, wishes = "student,year\na,4\nb,3\nc,2\n", "student,1st\na,X-L1\nc,X-L2\n"
    allocate(students=students, courses=courses.format(2, 1), preferences=wishes)
    later = {"students": students, "courses": courses.format(1, 0), "preferences": wishes + "b,X\n"}
    assert allocate("keep=out", output="later", **later) == {"c": ["X 1", "X L2"]}


def test_a_pin_that_leaves_the_section_open_moves_nobody(allocate):
    tables = {"students": "student\nb\nc\n", "courses": "course,section,capacity\nX,1,1\nX,2,1\n"}
    first = allocate(**tables, preferences="student,1st\nb,X-1\nc,X-2\n")
    tables |= {"preferences": "student,1st\nb,X-1\nc,X\n", "assigned": "student,course\nc,X\n"}
    assert allocate("keep=out", output="later", **tables) == first
