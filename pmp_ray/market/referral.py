"""Handing a question that a search finds too hard to HiGHS, from within a kernel.

The kernel writes the question into a `Referral` and pauses. Python reads it there, and leaves the
answer beside it. docs/solver.md says when that happens.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs
from pmp_ray.jit.decorators import inlined
from pmp_ray.jit.pauses import NO_TICKET, pause, ticket_for
from pmp_ray.market.market import Market

if TYPE_CHECKING:
    from pmp_ray.market.her_program import HerProgram

# The steps that a search takes before it asks HiGHS. All are tuning, and change no answer's value.
MOST_PATIENCE = 1_000_000  # about as long as HiGHS takes
PATIENCE_PER_ENTRY = 200  # a small market has few questions, and may run as plain Python
LEAST_PATIENCE = 20_000  # which is also all that a student gets once she has needed HiGHS
STEPS_BETWEEN_PAUSES = 30_000_000  # so that Ctrl-C is heard within a second
STUDENT, FAMILY, BUDGET, TO_BEAT = range(4)  # the places of `Referral.question`


class Referral(NamedTuple):
    """A question for HiGHS and its answer, and the counts that say when to ask."""

    ticket: Longs
    question: Floats
    price: Floats  # of each place on her list, with any shared pool; infinite if it is not on offer
    chosen: Ints  # the entries of the sections in the answer
    size: Longs  # one number: how many those are
    times_asked: Ints  # of each student
    patience: Longs  # one number: the steps for one who has never needed HiGHS
    unpaused: Longs  # one number: the steps since Python last had control


def new_referral(market: Market) -> Referral:
    """A referral for the students of this market, which must have rules."""
    size = int(np.diff(market.entries.start).max(initial=0))
    patience = np.clip(PATIENCE_PER_ENTRY * market.n_entries, LEAST_PATIENCE, MOST_PATIENCE)
    pythons_side = Referral(
        ticket=np.array([NO_TICKET], np.int64),
        question=np.zeros(4),
        price=np.zeros(size),
        chosen=np.zeros(size, np.int32),
        size=np.zeros(1, np.int64),
        times_asked=np.zeros(market.n_students, np.int32),
        patience=np.array([patience], np.int64),
        unpaused=np.zeros(1, np.int64),
    )
    return pythons_side._replace(ticket=ticket_for(_answering(market, pythons_side)))


def _answering(market: Market, referral: Referral) -> Callable[[], None]:
    """The function that answers whichever question is in the referral."""
    programs: dict[int, HerProgram] = {}

    def answer() -> None:
        from pmp_ray.market.her_program import HerProgram  # it loads HiGHS and SciPy

        student, family = int(referral.question[STUDENT]), int(referral.question[FAMILY])
        budget, to_beat = referral.question[BUDGET], referral.question[TO_BEAT]
        first, end = market.entries.start[student : student + 2]
        price = referral.price[: end - first].copy()
        if not np.isfinite(price).any():  # nothing is on offer
            referral.size[0] = 0
            return
        if student not in programs:
            programs[student] = HerProgram(market, student)
        places = programs[student].better_schedule(price, budget, family, to_beat)
        referral.chosen[: len(places)] = first + places
        referral.size[0] = len(places)

    return answer


@inlined
def patience_with(referral: Referral, student: int) -> int:
    """The steps after which a question about this student goes to HiGHS."""
    return LEAST_PATIENCE if referral.times_asked[student] else int(referral.patience[0])


@inlined
def refer(referral: Referral, student: int, family: int, budget: float, to_beat: float) -> int:
    """Fill `referral.chosen` with her best sections at `referral.price`, and return how many.

    They hold this `family`, unless that is `NO_FAMILY`. There are none unless they beat `to_beat`.
    """
    referral.question[STUDENT], referral.question[FAMILY] = student, family
    referral.question[BUDGET], referral.question[TO_BEAT] = budget, to_beat
    referral.times_asked[student] += 1
    pause(referral.ticket[0])
    return int(referral.size[0])


@inlined
def pause_if_due(referral: Referral, steps: int) -> None:
    """Count these steps, and let Python act on any signal if it has not for a while."""
    referral.unpaused[0] += steps
    if referral.unpaused[0] > STEPS_BETWEEN_PAUSES:
        referral.unpaused[0] = 0
        pause(NO_TICKET)
