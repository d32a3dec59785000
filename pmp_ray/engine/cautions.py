"""What a user should know about a run before she trusts it: idle settings, and unfair orders."""

from collections.abc import Iterable, Sequence

from pmp_ray.engine.cell import BASE, Cell
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.sources import StatedSource
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.mechanisms.registry import Mechanism, Promise
from pmp_ray.mechanisms.turns import turns_follow
from pmp_ray.settings.declare import Need
from pmp_ray.settings.effects import NeedTests


def need_tests(engine: Engine, mechanisms: Iterable[Mechanism], cells: Sequence[Cell]) -> NeedTests:
    """For each thing that a setting may need, a test of whether this run has it.

    A setting whose need is not met, such as a solver where no mechanism has prices, has no effect.
    """
    source = engine.source
    running = list(mechanisms)
    priced = [mechanism for mechanism in running if mechanism.pricing is not None]
    # A mechanism whose name ends in _paper uses the paper's solver, whatever `solver` says.
    with_chosen_solver = [
        mechanism for mechanism in priced if not mechanism.name.endswith("_paper")
    ]
    data_tests = {
        Need.RESERVATIONS: lambda: len(source.labels.reservations.seats) > 0,
        Need.MISSING_LIMIT: lambda: source.lacks_a_limit,
        Need.MISSING_FORM: lambda: (
            isinstance(source, StatedSource) and bool(source.sent_no_form.any())
        ),
    }
    if engine.functions.may_call_solve:
        return data_tests  # the user's function might run any mechanism, on any market
    return data_tests | {
        Need.PRICES: lambda: bool(priced),
        Need.CHOSEN_SOLVER: lambda: bool(with_chosen_solver),
        Need.EXACT_SOLVER: lambda: bool(with_chosen_solver) and engine.settings.solver == "exact",
        Need.TURNS: lambda: any(mechanism.promises & Promise.BY_SENIORITY for mechanism in running),
        Need.TIES: lambda: _may_have_ties(engine, cells),
    }


def custom_priority_note(name: str) -> str:
    """What to tell a user whose own function sets the priorities."""
    return (
        f'The priorities "{name}" come from your function. It is given every column of students '
        "and courses, also those that are listed as ignored."
    )


def order_disagrees(engine: Engine, priority: str, benchmark: str) -> bool:
    """Whether the benchmark takes turns in an order that these priorities do not follow.

    The built-in structures also favour some students within a year. That is no disagreement, since
    reserved seats are how RSD favours them.
    """
    if not engine.mechanism(benchmark).promises & Promise.BY_SENIORITY:
        return False
    if engine.universities:
        return any(_disagrees(engine, priority, name) for name in engine.universities)
    return _disagrees(engine, priority, None)


def _disagrees(engine: Engine, priority: str, university: str | None) -> bool:
    source, ranks = engine.source_of(university), engine.ranks_in(university)
    student, course = source.requests
    priorities = engine.priorities(priority, university)
    turn_rank = source.labels.reservations.year if ranks is None else ranks
    unfavoured = priorities.base[priorities.group[student]] if priority in STRUCTURES else None
    return not turns_follow(course, turn_rank[student], priorities.of(student, course), unfavoured)


def _may_have_ties(engine: Engine, cells: Sequence[Cell]) -> bool:
    """Whether a student might value two courses the same in any of these cells."""
    if any(cell.scenario != BASE for cell in cells):
        return True
    if isinstance(engine.source, StatedSource):
        return engine.source.has_ties
    return any(cell.sigma == 0 for cell in cells)  # noise makes every utility different
