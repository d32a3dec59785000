"""Each number in a student's reason is one that she can find in the published tables."""

import re

import numpy as np
import pandas as pd
import pytest

from pmp_ray import allocate_term
from tests.helpers import real_data, write_tables

NUMBER = r"(\d+\.\d+)"


def is_shown_as(number, text):
    return f"{number:.{len(text.partition('.')[2])}f}" == text


def check_sentences(folder, **options):
    """Returns how many reasons quote a price."""
    names = "students", "courses", "preferences"
    tables = {name: pd.read_csv(folder / f"{name}.csv", dtype=str) for name in names}
    term = allocate_term(**tables, **options)
    budgets = term.budgets.set_index("student").budget
    price = term.prices.fillna({"section": ""}).set_index(["course", "section"]).cutoff_price
    pools = (
        tables["courses"].set_index(["course", "section"]).get("shared_with", pd.Series()).dropna()
    )
    quoted = term.explanations.query("reason == 'over_budget'")
    for student, course, section, detail in quoted[
        ["student", "course", "section", "detail"]
    ].values:
        numbers = re.findall(NUMBER, detail)
        assert is_shown_as(budgets[student], numbers[-1]), detail
        assert len(set(numbers)) == len(numbers) <= 2, detail
        if len(numbers) == 2:
            # Above a cutoff she pays nothing, and that may hold for the section or for its pool.
            of_section = price[course, section]
            of_pool = price.get((f"shared: {pools.get((course, section))}", ""), 0)
            possible = of_section, of_pool, of_section + of_pool
            assert any(is_shown_as(amount, numbers[0]) for amount in possible if amount), detail
    return len(quoted)


def test_with_labs_and_shared_seats(tmp_path):
    rng = np.random.default_rng(0)
    wishes = [f"s{who},{course},{rng.integers(1, 50)}" for who in range(12) for course in "ABCD"]
    write_tables(
        tmp_path,
        students="student,max_courses\n" + "".join(f"s{who},2\n" for who in range(12)),
        courses="course,section,component,capacity,shared_with,shared_capacity\n"
        "A,1,LEC,5,,\nA,L1,LAB,2,,\nA,L2,LAB,2,,\nB,1,,3,room,5\nC,1,,4,room,5\nD,1,,4,,\n",
        preferences="\n".join(["student,course,utility", *wishes]),
    )
    assert sum(check_sentences(tmp_path, seed=seed) for seed in range(3)) > 30


@pytest.mark.parametrize("seed", [0, 1])
def test_on_real_ratings(seed):
    assert check_sentences(real_data("umass_fall2024_scarce"), seed=seed) > 500
