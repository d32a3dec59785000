import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pmp_ray import allocate_term
from pmp_ray.measures import comparable
from pmp_ray.measures.comparable import comparable_pairs_pct
from tests.plain import markets


@given(markets(students=8))
def test_the_share_of_comparable_pairs_is_that_of_brute_force(plain):
    def never_below(one, other):
        return all(plain.level(one, c) >= plain.level(other, c) for c in plain.courses)

    pairs = itertools.combinations(
        [student for student in plain.students if plain.limit[student]], 2
    )
    found = [never_below(a, b) or never_below(b, a) for a, b in pairs]
    expected = 100 * sum(found) / len(found) if found else np.nan
    assert comparable_pairs_pct(plain.market()) == pytest.approx(expected, nan_ok=True)


def tables(n_students=300, n_courses=30):
    rng = np.random.default_rng(0)
    students = pd.DataFrame({"student": range(n_students), "year": np.arange(n_students) % 4 + 1})
    courses = pd.DataFrame({"course": [f"C{n}" for n in range(n_courses)], "capacity": 15})
    pairs = students.merge(courses[["course"]], how="cross")
    asked = pairs.groupby("student").sample(6, random_state=0)
    preferences = asked[["student", "course"]].assign(utility=rng.random(len(asked)))
    return (students, courses, preferences), asked, pairs


def test_a_table_of_only_the_requested_courses_empties_envy_and_the_result_says_so():
    term, asked, everything = tables()
    short, whole = (
        allocate_term(*term, priorities=rows.rename(columns={"year": "priority"}), mechanism="rsd")
        for rows in (asked, everything)
    )
    assert short.allocation.equals(whole.allocation)
    assert short.summary["envy_pct"] < 1 < 10 < whole.summary["envy_pct"]
    assert short.summary["comparable_pairs_pct"] < 0.1
    assert whole.summary["comparable_pairs_pct"] == 100
    said = ["Envy says little" in " ".join(result.caveats) for result in (short, whole)]
    assert said == [True, False]


def test_among_very_many_different_priorities_a_sample_stands_for_all(monkeypatch):
    term, _, _ = tables()

    def crossed(pairs):
        return np.where(
            pairs.course == "C0", pairs.student.astype(int) * 7919 % 307, pairs.student.astype(int)
        )

    exact = allocate_term(*term, priority=crossed).summary["comparable_pairs_pct"]
    monkeypatch.setattr(comparable, "MOST_GROUPS", 100)
    monkeypatch.setattr(comparable, "_remembered", {})
    sampled = allocate_term(*term, priority=crossed).summary["comparable_pairs_pct"]
    assert 0 < abs(sampled - exact) < 5
