"""Each phase of the exact solver has a market that needs it. `benchmarks.phases` found them."""

import pytest

from benchmarks.phases import VARIANTS, solve
from benchmarks.shapes import allocator_of
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.pseudo_market.limits import Phase, SearchLimits
from pmp_ray.mechanisms.registry import mechanism

WITHOUT = VARIANTS | {"alternating": SearchLimits(attempts=7 * (Phase.TOGETHER,))}


@pytest.mark.parametrize(
    ("needed", "shape", "found_by"),
    [
        ("alternating", 1005, Phase.ALTERNATING),
        ("together", 1074, Phase.TOGETHER),
        ("afresh", 1001, Phase.AFRESH),
        ("integer program", 1374, Phase.ALTERNATING),
    ],
)
def test_a_market_clears_with_the_phase_and_ends_worse_without(needed, shape, found_by):
    _, allocator = allocator_of(shape)
    draw = allocator.draw()
    usual, _ = solve(draw, allocator.chosen, SearchLimits())
    without, _ = solve(draw, allocator.chosen, WITHOUT[needed])
    assert (usual.exact, usual.phase) == (True, found_by)
    # The integer program's market clears without it too, but only by allowing contested envy.
    assert not without.exact or (usual.uncontested and not without.uncontested)


def one_seat_for_two():
    return build_market([0, 1], [0, 0], [1.0, 1.0], capacity=[1], max_courses=[1, 1])


def test_the_opening_alone_clears_one_course():
    equilibrium = mechanism("pmp").run(one_seat_for_two(), Lottery.draw(2, 0)).equilibrium
    assert (equilibrium.exact, equilibrium.phase) == (True, Phase.OPENING)


def test_making_room_ends_a_search_that_leaves_a_course_over_capacity():
    _, allocator = allocator_of(1081)
    hasty = SearchLimits(opening_rounds=1, attempts=(), least_rise=0.3)
    equilibrium, _ = solve(allocator.draw(), allocator.chosen, hasty)
    assert (equilibrium.error_by_round[0] > 0, equilibrium.phase) == (True, Phase.MAKING_ROOM)
