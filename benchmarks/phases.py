"""What each phase of the exact solver buys, on the markets of `benchmarks.shapes`.

python -m benchmarks.phases [MARKETS] [FIRST SEED]

Each market is solved as usual, and again without each phase that the search reached.
"""

import sys
from collections import Counter
from unittest import mock

import pandas as pd

from benchmarks.shapes import allocator_of
from pmp_ray.mechanisms.pseudo_market import exact, integer_program
from pmp_ray.mechanisms.pseudo_market.limits import Phase, SearchLimits

NEVER = 10**9


def without(phase):
    """The limits under which alternating takes this phase's turns."""
    replaced = (Phase.ALTERNATING if usual == phase else usual for usual in SearchLimits().attempts)
    return SearchLimits(attempts=tuple(replaced))


VARIANTS = {
    "together": without(Phase.TOGETHER),
    "afresh": without(Phase.AFRESH),
    "integer program": SearchLimits(alternations_per_integer_program=NEVER),
}


def solve(draw, pmp, limits):
    with mock.patch.object(exact, "LIMITS", limits):
        allocation, seconds = draw.run(pmp)
    return allocation.equilibrium, seconds


def measure(seed):
    """The phase that found the answer, and a row for each phase that the search reached."""
    _, allocator = allocator_of(seed)
    draw, pmp = allocator.draw(), allocator.chosen
    watched = {
        "together": (exact._ExactSolver, "_move_together"),
        "afresh": (exact._ExactSolver, "_start_afresh"),
        "integer program": (integer_program, "optimise_budget_options"),
    }
    spies = {
        name: mock.patch.object(*place, autospec=True, side_effect=getattr(*place)).start()
        for name, place in watched.items()
    }
    usual, seconds = solve(draw, pmp, SearchLimits())
    mock.patch.stopall()
    rows = []
    for name, spy in spies.items():
        if spy.called:
            other, other_seconds = solve(draw, pmp, VARIANTS[name])
            errors = usual.clearing_error, other.clearing_error
            verdicts = errors[1] > errors[0], errors[1] < errors[0]
            rows.append((seed, name, *errors, seconds, other_seconds, *verdicts))
    return usual.phase, rows


if __name__ == "__main__":
    count, first = map(int, [*sys.argv[1:], *["300", "1000"][len(sys.argv) - 1 :]])
    phases, rows = zip(*map(measure, range(first, first + count)), strict=True)
    print("Found by:", dict(Counter(phases)))
    columns = ["seed", "phase", "error", "error without", "seconds", "seconds without"]
    columns += ["worse without", "better without"]
    found = pd.DataFrame([row for market in rows for row in market], columns=columns)
    found["reached"] = 1
    totals = found.drop(columns="seed").groupby("phase").sum()
    print(totals.round(1).to_string())
