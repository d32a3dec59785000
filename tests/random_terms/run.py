"""Allocate random terms and check them: `python -m tests.random_terms.run FIRST END`."""

import logging
import sys
from collections import Counter

from pmp_ray import allocate_term
from pmp_ray.jit import decorators
from tests.random_terms import reason_checks, seat_checks
from tests.random_terms.generate import Generator
from tests.random_terms.outcome import Outcome

TABLES = ("allocation", "prices", "budgets", "explanations", "waitlists", "changes")


def outcome_of(world, result, earlier=None):
    tables = {name: getattr(result, name) for name in TABLES}
    tables["second_step"] = result._tables.second_step()  # the command writes it, as a file
    return Outcome(world, tables, result.summary, earlier)


def outcomes(seed):
    """The outcome of this seed's term, and of a later round if its mechanism has one."""
    generator = Generator(seed)
    world = generator.world()
    result = allocate_term(**world.tables(), **world.settings)
    first = outcome_of(world, result)
    yield first
    if later := generator.later(world):
        result = allocate_term(**later.tables(), **later.settings, keep=result, forms="all")
        yield outcome_of(later, result, first)


def faults_in(outcome):
    """Each fault as its kind, and then its place. The other checks need valid schedules."""
    if broken_rules := list(seat_checks.rules_are_obeyed(outcome)):
        return broken_rules
    checks, attempts = (*seat_checks.CHECKS, *reason_checks.CHECKS), []
    for ladder in outcome.ladders():
        outcome.world.ladder = ladder
        attempts.append([fault for check in checks for fault in check(outcome)])
        if not attempts[-1]:
            break
    return min(attempts, key=len)


def main(first, end):
    logging.disable(logging.WARNING)
    decorators.SMALL_MARKET = 0  # machine code repays itself over so many terms
    kinds, sizes = Counter(), Counter()
    for seed in range(first, end):
        try:
            for outcome in outcomes(seed):
                sizes["later rounds" if outcome.earlier else "terms"] += 1
                sizes["reasons"] += len(outcome.rows["explanations"])
                for kind, *place in faults_in(outcome):
                    kinds[kind] += 1
                    print(
                        seed,
                        outcome.mechanism,
                        "later" * bool(outcome.earlier),
                        kind,
                        place,
                        flush=True,
                    )
        except Exception as error:
            kinds[type(error).__name__] += 1
            print(seed, repr(error), flush=True)
    print(dict(sizes), "Faults:", dict(kinds) or "none")
    return bool(kinds)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
