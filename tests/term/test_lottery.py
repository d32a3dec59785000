"""A lottery that the roster cannot disturb, and that a student can work out herself."""

import hashlib
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pmp_ray import allocate_term
from pmp_ray.randomness import NamedSeed
from tests.helpers import ROOT


def college(seed):
    """Crowded, with ties in utility, and with seats reserved for equally many students."""
    rng, names = np.random.default_rng(seed), [f"s{n}" for n in range(40)]
    students = pd.DataFrame(
        {"student": names, "year": [2, 4] * 20, "department": ["A"] * 20 + ["B"] * 20}
    )
    wishes = [(own, f"c{n}", rng.integers(1, 4)) for own in names for n in rng.permutation(8)[:5]]
    return {
        "students": students.assign(max_courses=3),
        "courses": pd.DataFrame({"course": [f"c{n}" for n in range(8)], "capacity": 11}),
        "preferences": pd.DataFrame(wishes, columns=["student", "course", "utility"]),
        "reservations": pd.DataFrame(
            {"course": "c0", "seats": 4, "departments": ["A", "All"], "years": ["All", "4"]}
        ),
    }


def with_rows(frame, *rows):
    return pd.concat([frame, pd.DataFrame(rows, columns=frame.columns)])


@pytest.mark.parametrize("mechanism", ["pmp", "aceei_kludgy", "rsd", "da_reserves_mtb"])
@pytest.mark.parametrize("has_table", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_one_who_wants_nothing_changes_nothing(mechanism, has_table, seed):
    tables = college(seed)
    if has_table:
        tables["priorities"] = tables["preferences"].rename(columns={"utility": "priority"})
    before = allocate_term(**tables, mechanism=mechanism, seed=seed)
    # Each has a limit, year or department that nobody else has, and one refuses a course.
    idle = ("a", 1, "A", 9), ("s15x", 3, "New", 3), ("z", 2, "A", 1)
    tables["students"] = with_rows(tables["students"], *idle)
    tables["preferences"] = with_rows(tables["preferences"], ("z", "c0", 0))
    if has_table:
        tables["priorities"] = with_rows(tables["priorities"], ("a", "c0", 1.5))
    after = allocate_term(**tables, mechanism=mechanism, seed=seed)
    for name in "allocation", "prices", "explanations":
        assert_frame_equal(getattr(after, name), getattr(before, name), check_exact=True)


def test_the_order_is_that_of_the_published_hash_whoever_else_is_there():
    tables = college(0)
    for count in 40, 25:
        kept = tables["students"][:count]
        wishes = tables["preferences"][tables["preferences"].student.isin(kept.student)]
        budgets = allocate_term(kept, tables["courses"], wishes, seed=2027).budgets
        tickets = {own: hashlib.sha256(f"2027:{own}".encode()).hexdigest() for own in kept.student}
        assert budgets.sort_values("lottery").student.tolist() == sorted(tickets, key=tickets.get)


def test_the_manuals_formula_gives_the_tie_breaks():
    manual, published = (ROOT / "docs/lottery.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], published)
    students, courses = ["001", "Zoë"], ["Art", "ECON 101, section A"]
    student, course = np.divmod(np.arange(4), 2)
    drawn = NamedSeed(7, students=students, courses=courses).for_pairs("ties", student, course)
    assert drawn.tolist() == [published["luck"](7, "ties", s, c) for s in students for c in courses]


def test_tie_breaks_are_uniform_and_unrelated():
    names = [str(n) for n in range(200)]
    student, course = np.divmod(np.arange(200 * 200), 200)
    drawn = NamedSeed(0, students=names, courses=names).for_pairs("ties", student, course)
    # 4,000 are expected in each tenth, with a standard deviation of 60.
    assert np.abs(np.histogram(drawn, 10, (0, 1))[0] - 4000).max() < 240
    # Unrelated rows of 200 have correlations with a standard deviation of 0.07.
    assert np.abs(np.corrcoef(drawn.reshape(200, 200)) - np.eye(200)).max() < 0.35
