"""The audit starts from the tables, so a fault in anything derived from them cannot deceive it."""

import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pmp_ray.checksums import checksum
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.table_audit import MARKET_AGREES, SEATS_OBEY
from pmp_ray.errors import InputError, RunError
from pmp_ray.market import exclusions
from pmp_ray.market.catalogue import NO_PAIRS, NO_POOL
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.term import later_round
from pmp_ray.term.allocate import Allocator, TermChoices
from pmp_ray.university import pins
from tests.helpers import QUICK, ROOT, write_tables

ONE, TWO = "student,max_courses\nS1,2\n", "student,year\nS1,4\nS2,1\n"
BOTH = "student,course,utility\nS1,A,2\nS1,B,1\n"
RIVALS = "student,course,utility\nS1,A,1\nS2,A,1\n"
ROOMY = "course,capacity\nA,1\nB,1\n"
AT_NINE = "course,capacity,meetings\nA,1,M 9:00-10:00\nB,1,M 9:00-10:00\n"


def term_of(**texts):
    texts = {"students": ONE, "courses": ROOMY, "preferences": BOTH} | texts
    return read_term({name: pd.read_csv(io.StringIO(text)) for name, text in texts.items()})


def failed_claims(read, earlier=None, **choices):
    allocator = Allocator(read, TermChoices(**choices), Settings(), earlier=earlier)
    draw = allocator.draw()
    allocation, _ = draw.run(allocator.chosen)
    checks = allocator.audit(allocator.chosen, draw, allocation, NO_PAIRS).checks
    return {claim: str(findings[0]) for claim, findings in checks.items() if findings}


def in_catalogue(**changes):
    def plant(term):
        values = {name: change(getattr(term.catalogue, name)) for name, change in changes.items()}
        return replace(term, catalogue=term.catalogue._replace(**values))

    return plant


def in_wishes(name, change):
    return lambda term: replace(
        term, wishes=term.wishes._replace(**{name: change(getattr(term.wishes, name))})
    )


def in_term(name, change):
    return lambda term: replace(term, **{name: change(getattr(term, name))})


def backwards(array):
    return array[::-1].copy()


def emptied(array):
    return array[:0]


CREDITS = {"courses": "course,capacity,credits\nA,1,4\nB,1,4\n"}
LINKED = {
    "courses": "course,section,component,capacity,linked_to\n"
    "A,x,LEC,1,p\nA,y,LEC,1,q\nA,p,LAB,1,\nA,q,LAB,1,\n",
    "preferences": "student,course,section,utility\nS1,A,x,9\nS1,A,y,1\nS1,A,p,2\nS1,A,q,8\n",
}
POOLED = {
    "students": TWO,
    "courses": "course,capacity,shared_with,shared_capacity\nA,1,X,1\nB,1,X,1\n",
    "preferences": "student,course,utility\nS1,A,1\nS2,B,1\n",
}
# The tables, the fault, the claim that then fails, and words from its first finding.
FAULTS = {
    "a clash is lost": (
        {"courses": AT_NINE},
        in_catalogue(meetings=np.zeros_like),
        SEATS_OBEY,
        'course "A": it clashes with "B"',
    ),
    "a clash is invented": (
        {"courses": AT_NINE.replace("B,1,M", "B,1,T")},
        in_catalogue(meetings=lambda times: times[[0, 0]]),
        MARKET_AGREES,
        'rules it out beside "B"',
    ),
    "dates are lost": (
        {"courses": "course,capacity,slot,term\nA,1,3,Fall\nB,1,3,Spring\n"},
        in_catalogue(running=emptied),
        MARKET_AGREES,
        'rules it out beside "B"',
    ),
    "a conflict is lost": (
        {"conflicts": "course_a,course_b\nA,B\n"},
        in_catalogue(conflicts=emptied),
        SEATS_OBEY,
        'it conflicts with "B"',
    ),
    "credits are lost": (
        CREDITS | {"students": "student,max_credits\nS1,7\n"},
        in_catalogue(credits=np.zeros_like),
        SEATS_OBEY,
        "over her limit of 7 credits",
    ),
    "credits are doubled": (
        CREDITS | {"students": "student,max_credits\nS1,8\n"},
        in_catalogue(credits=lambda credits: 2 * credits),
        MARKET_AGREES,
        "its credits",
    ),
    "a link is lost": (LINKED, in_catalogue(unlinked=emptied), SEATS_OBEY, "is not linked to"),
    "labs become alternatives to lectures": (
        LINKED,
        in_catalogue(part=np.zeros_like),
        SEATS_OBEY,
        "she lacks another part",
    ),
    "a pool is lost": (
        POOLED,
        in_catalogue(pool=lambda pool: np.full_like(pool, NO_POOL)),
        SEATS_OBEY,
        "with 2 in 1",
    ),
    "a pool shrinks": (
        POOLED,
        in_term("capacity", lambda seats: seats * np.array([1, 1, 0], np.int32)),
        MARKET_AGREES,
        "has 0 seats in it, and the tables leave 1",
    ),
    "a section grows": (
        {"students": TWO, "preferences": RIVALS},
        in_term("capacity", lambda seats: seats + 1),
        SEATS_OBEY,
        "with 2 in 1 seats",
    ),
    "years are reversed": (
        {"students": TWO, "preferences": RIVALS},
        in_term("reservations", lambda kept: kept._replace(year=backwards(kept.year))),
        MARKET_AGREES,
        "rank her differently",
    ),
    "a reservation favours the wrong department": (
        {
            "students": "student,department\nS1,ART\nS2,LAW\n",
            "preferences": RIVALS,
            "reservations": "course,seats,departments\nA,1,LAW\n",
        },
        in_term("reservations", lambda kept: kept._replace(department=backwards(kept.department))),
        MARKET_AGREES,
        "rank her differently",
    ),
    "listed priorities are reversed": (
        {
            "students": TWO,
            "preferences": RIVALS,
            "priorities": "student,course,priority\nS1,A,1\nS2,A,7\n",
        },
        in_term("own_priorities", lambda listed: listed._replace(level=backwards(listed.level))),
        MARKET_AGREES,
        "rank her differently",
    ),
    "values are swapped": ({}, in_term("utility", backwards), MARKET_AGREES, "its value"),
    "a wish is dropped": (
        {},
        in_term("utility", lambda utility: utility * [1, 0]),
        MARKET_AGREES,
        "does not list it",
    ),
    "an adjustment is lost": (
        {"adjustments": "student,course_a,course_b,adjustment\nS1,A,B,-5\n"},
        in_wishes("adjustment", np.zeros_like),
        MARKET_AGREES,
        "does not add -5",
    ),
    "a requirement is lost": (
        {"preferences": "student,course,utility,required\nS1,A,2,\nS1,B,1,yes\n"},
        in_wishes("required", emptied),
        MARKET_AGREES,
        "whether it is required",
    ),
    "a limit shrinks": (
        {},
        in_term("max_courses", lambda limit: limit - 1),
        MARKET_AGREES,
        "the 2 courses",
    ),
    "a pin is lost": (
        {"assigned": "student,course\nS1,A\n"},
        in_term("pinned", emptied),
        SEATS_OBEY,
        "`assigned`",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_term_is_caught_by_the_tables_alone(fault):
    tables, plant, claim, words = FAULTS[fault]
    read = term_of(**tables)
    assert failed_claims(read) == {}
    failed = failed_claims(read._replace(term=plant(read.term)))
    assert words in failed[claim]
    assert failed.keys() <= {SEATS_OBEY, MARKET_AGREES}


def test_an_allocation_from_a_zeroed_clash_table_is_withheld(monkeypatch):
    monkeypatch.setattr(exclusions, "_mark_exclusions", lambda *arguments: None)
    allocator = Allocator(term_of(courses=AT_NINE), TermChoices(), Settings())
    with pytest.raises(RunError, match='withheld: student "S1", course "A": it clashes with "B"'):
        allocator.allocate()


def test_a_sweep_from_a_zeroed_clash_table_fails_verify(command, monkeypatch):
    monkeypatch.setattr(exclusions, "_mark_exclusions", lambda *arguments: None)
    write_tables("in", students=ONE, courses=AT_NINE, preferences=BOTH)
    assert command("sweep", "input=in", *QUICK[1:], "seeds=1", "output=out").returncode == 0
    done = command("verify", "input=out")
    assert (done.returncode, 'it clashes with "B"' in done.stdout) == (1, True)


def test_a_value_that_ignores_her_pins_is_caught(monkeypatch):
    read = term_of(
        assigned="student,course\nS1,A\n",
        adjustments="student,course_a,course_b,adjustment\nS1,A,B,-0.5\n",
    )
    assert failed_claims(read) == {}
    monkeypatch.setattr(pins, "_beside_pins", lambda term: (term.utility, term.wishes))
    assert "her preferences and pins" in failed_claims(read)[MARKET_AGREES]


def test_a_holder_without_her_priority_is_caught(monkeypatch):
    read = term_of(students=TWO, preferences=RIVALS)
    earlier = pd.DataFrame({"student": ["S2"], "course": ["A"]})
    assert failed_claims(read, earlier) == {}
    monkeypatch.setattr(
        later_round, "after", lambda term, _: replace(term, was_held=np.zeros(2, np.bool_))
    )
    assert "lacks a holder's priority" in failed_claims(read, earlier)[MARKET_AGREES]


def random_tables(rng):
    """A small term with a random mix of every kind of rule."""

    def sometimes(share=0.5):
        return rng.random() < share

    students, courses = [f"S{number}" for number in range(8)], list("ABCDEF")
    rows = []
    for course in courses:
        kinds = [["LEC"], ["LEC", "LEC"], ["LEC", "LEC", "LAB", "LAB"]][rng.integers(3)]
        for number, kind in enumerate(kinds):
            first = pd.Timestamp("2027-01-04") + pd.Timedelta(days=rng.integers(20))
            is_pooled = kind == "LEC" and sometimes(0.3)
            rows.append(
                {
                    "course": course,
                    "section": f"s{number}",
                    "component": kind,
                    "capacity": rng.integers(0, 6),
                    "credits": 3 if course in "AB" else rng.integers(4),
                    "department": rng.choice(["ART", "LAW"]),
                    "meetings": rng.choice(["M 9:00-10:00", "MW 9:30-11:00", "W 11:00-12:00", ""]),
                    "slot": rng.choice(["1", "2", "Mon 1", "2-3", ""]),
                    "term": rng.choice(["Fall", "Fall A", "Fall B", "Spring", ""]),
                    "start_date": str(first.date()) if sometimes(0.8) else "",
                    "end_date": str((first + pd.Timedelta(days=rng.integers(12))).date()),
                    "linked_to": f"s{rng.integers(2)}" if kind == "LAB" and sometimes() else "",
                    "shared_with": "X" if is_pooled else "",
                    "shared_capacity": 4 if is_pooled else "",
                }
            )
    catalogue = pd.DataFrame(rows)
    for columns in ["slot"], ["term"], ["start_date", "end_date"]:
        if sometimes():
            catalogue = catalogue.drop(columns=columns)

    def pairs(share, column, low, high):
        whole = [(student, course, "") for student in students[1:] for course in courses]
        named = [
            (student, row["course"], row["section"]) for student in students[1:] for row in rows
        ]
        chosen = [row for row in whole if sometimes(share)] + [
            row for row in named if sometimes(share / 3)
        ]
        frame = pd.DataFrame(chosen, columns=["student", "course", "section"])
        return frame.assign(**{column: rng.integers(low, high, len(frame))})

    preferences = pairs(0.6, "utility", -1, 9) if sometimes() else pairs(0.6, "rank", 1, 5)
    optional = {
        "priorities": pairs(0.7, rng.choice(["priority", "rank"]), 1, 4),
        "reservations": pd.DataFrame(
            {
                "course": ["A", "B"],
                "seats": [0, 1],
                "departments": ["ART", ""],
                "years": ["", "2-3"],
            }
        ),
        "conflicts": pd.DataFrame({"course_a": ["A"], "course_b": ["C"]}),
        "adjustments": pd.DataFrame(
            {"student": students, "course_a": "B", "course_b": "D", "adjustment": range(-5, 3)}
        ),
        "assigned": pd.DataFrame({"student": ["S2", "S6"], "course": rng.choice(["B", "D"], 2)}),
    }
    return {
        "students": pd.DataFrame(
            {
                "student": students,
                "year": rng.integers(1, 5, 8),
                "department": ["ART", "LAW"] * 4,
                "max_courses": rng.integers(1, 4, 8),
                "max_credits": rng.integers(5, 12, 8),
            }
        ),
        "courses": catalogue,
        "preferences": preferences.assign(required=rng.random(len(preferences)) < 0.1),
        **{name: frame for name, frame in optional.items() if sometimes()},
    }


def test_sound_allocations_pass_under_every_mix_of_rules_and_in_a_later_round():
    allocated = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        choices = TermChoices(
            mechanism="da",
            priority=str(rng.choice(["year_first", "department_first", "year_only", "none"])),
            lottery=str(rng.choice(["roster", TermChoices().lottery])),
            fill=True,
        )
        earlier = None
        for _ in "first round", "later round":
            try:
                read = read_term(random_tables(rng), earlier=earlier)
            except InputError:  # such as a pin in a course with no seats
                continue
            earlier = Allocator(read, choices, Settings(), earlier=earlier).allocate().allocation
            allocated += 1
    assert allocated > 60


def rewrite(name, old, new):
    """Edit a file of the allocation, and its checksum too."""
    path, manifest = Path("out", name), json.loads(Path("out/manifest.json").read_text())
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    manifest["checksums"][name] = checksum(path.read_bytes())
    Path("out/manifest.json").write_text(json.dumps(manifest))


EDITS = {
    "a reason": ("explanations.csv", ",below_cutoff,", ",clash,", 'reason is "clash"'),
    "a place in a queue": ("waitlists.csv", ",1,", ",2,", 'position is "2", and should be "1"'),
    "a count": (
        "summary.json",
        '"students_with_no_seat": ',
        '"students_with_no_seat": 9',
        "students_with_no_seat is 9",
    ),
    "a key": ("summary.json", "students_with_no_seat", "other", "students_with_no_seat is missing"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_verify_derives_each_file_again_and_allocate_restores_it(allocate, command, edit):
    name, old, new, words = EDITS[edit]
    allocate(students=TWO, courses=ROOMY, preferences=RIVALS)
    rewrite(name, old, new)
    done = command("verify", "input=out")
    assert (done.returncode, words in done.stdout) == (1, True)
    allocate(students=TWO, courses=ROOMY, preferences=RIVALS)


@pytest.mark.parametrize("name", ["waitlists.csv", "explanations.csv", "index.html"])
def test_verify_misses_no_deleted_file(command, name):
    arguments = f"input={ROOT / 'docs/examples/labs'}", "output=out"
    command("allocate", *arguments)
    Path("out", name).unlink()
    done = command("verify", "input=out")
    assert (done.returncode, f"{name} is missing" in done.stdout) == (1, True)
    command("allocate", *arguments)
    assert command("verify", "input=out").returncode == 0
