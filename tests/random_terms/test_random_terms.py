"""Terms that mix every feature, checked by brute force. `run.py` checks any number of them."""

import ast
from pathlib import Path

import pytest

from tests.random_terms import run
from tests.random_terms.generate import EXPORTED

TERMS_AT_ONCE = 50


@pytest.mark.parametrize("first", [0, 50, 100, EXPORTED, EXPORTED + 50])
def test_random_terms_have_the_right_seats_and_only_true_reasons(first):
    faults = [
        (seed, fault)
        for seed in range(first, first + TERMS_AT_ONCE)
        for outcome in run.outcomes(seed)
        for fault in run.faults_in(outcome)
    ]
    assert faults == []


# The seed of each mix, and how many rounds it has.
RARE = {
    "a held seat is worth nothing beside a new pin": (3421, 2),
    "a new pin leaves her no course to ask for": (3668, 2),
    "her pin rules out a lab that does not admit her": (4780, 2),
    "she strikes off the only lab that admits her": (5820, 2),
    "the linear program gives her half of a corequisite": (7566, 1),
}


@pytest.mark.parametrize("mix", RARE)
def test_rare_mixes_are_right_too(mix):
    seed, n_rounds = RARE[mix]
    assert [run.faults_in(outcome) for outcome in run.outcomes(seed)] == [[]] * n_rounds


def take_her_seats(outcome):
    student = max(outcome.askers, key=lambda who: len(outcome.held[who]))
    outcome.held[student] = outcome.first[student] = frozenset()


def give_her_everything(outcome):
    outcome.held[outcome.askers[0]] = frozenset(outcome.world.sections)


def swap_reasons(outcome):
    rows = outcome.rows["explanations"]
    for row, detail in zip(rows, [row["detail"] for row in reversed(rows)], strict=True):
        row["detail"] = detail


def double_prices(outcome):
    for row in outcome.prices.values():
        row["cutoff_price"] *= 2


def clear_waiting_lists(outcome):
    outcome.rows["waitlists"] = []


def test_the_checker_finds_planted_faults():
    plants = {
        take_her_seats: {"could afford better", "better was left at her turn"},
        give_her_everything: {"no such schedule"},
        swap_reasons: {"false reason (course_limit)", "false reason (went)"},
        double_prices: {"paid another price"},
        clear_waiting_lists: {"not on the waiting list"},
    }
    for plant, expected in plants.items():
        for seed in range(50):
            outcome = next(run.outcomes(seed))
            plant(outcome)
            expected -= {kind for kind, *_ in run.faults_in(outcome)}
            if not expected:
                break
        assert expected == set(), plant.__name__


def test_the_generator_and_the_checker_import_nothing_of_the_product():
    importers = {
        path.name
        for path in Path(__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom) and "pmp_ray" in ast.unparse(node)
    }
    assert importers == {"run.py"}
