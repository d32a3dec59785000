"""Letting students respond to each other until their reports and their beliefs agree.

docs/studies.md has the method as pseudocode.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmp_ray.arrays import floats, ints
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.serial_dictatorship import NO_SEAT
from pmp_ray.randomness import Seed
from pmp_ray.strategy.experience import FEW_STUDENTS, Experience
from pmp_ray.strategy.game import BIDDING, Game, Reports
from pmp_ray.strategy.plans import Plans
from pmp_ray.strategy.small_games import EveryLottery, is_small
from pmp_ray.strategy.trials import Renumber, TrialRun, balanced_lotteries


class Stage(NamedTuple):
    """Some rounds, in each of which every strategic student looks for her best response once."""

    rounds: int
    n_plans: int  # that each student has
    n_replaced: int  # of those, in a round
    n_groups: int  # which respond one after another
    n_new: int  # lotteries before each group
    memory: int  # the lotteries that a belief is made of


# These are tuning, and all limit the effort by counts. Whatever they give, `regret_pct` measures.
STAGES = (
    Stage(rounds=12, n_plans=1, n_replaced=1, n_groups=24, n_new=1, memory=16),
    Stage(rounds=20, n_plans=32, n_replaced=2, n_groups=1, n_new=12, memory=24),
    Stage(rounds=300, n_plans=32, n_replaced=1, n_groups=1, n_new=16, memory=32),
)
# The most rounds of a stage among few students, where each round is slow; and from the other
# starts, of which only mean utility is wanted. That settles long before regret does.
SHORT_STAGE = 40
# It ends with a round whose students could gain less than this share of their utility. A student
# keeps a plan that is within half of it.
GOAL = 0.006
FRESH_LOTTERIES = 128  # on which regret is measured
COMPARED_LOTTERIES = 24  # on which the ends of different starts are compared
STARTS = ("sincere", "random", "contrary")


class Learning:
    """The plans at which the students of one game arrive. They depend on the seed alone."""

    def __init__(self, game: Game, seed: Seed, renumber: Renumber) -> None:
        self._game, self._seed, self._renumber = game, seed, renumber

    def _seed_for(self, purpose: str) -> Seed:
        """Lotteries for one purpose are independent of those for another, and of the market's."""
        return Seed(self._seed.number, f"{self._seed.family}, strategies, {purpose}")

    @cached_property
    def plans(self) -> Plans:
        """Where they end if they start from the truth."""
        return self._learn("sincere")

    @cached_property
    def reported_market(self) -> Market:
        """The market in which each student has drawn one of her plans, and handed it in."""
        reports = self.plans.drawn(self._seed_for("handing in").stream("plans"))
        return self._game.reported_market(reports)

    def regret_pct(self) -> float:
        """What a strategic student could still gain by her best response, as a share of utility.

        Both are means over those students, on lotteries that the learning never saw. A required
        course counts in her gain with its bonus, and in her utility without.
        """
        fresh = self._experience(self.plans, FRESH_LOTTERIES, "regret")
        reviews = [fresh.review(group, 0, is_thorough=True) for group in fresh.groups(1)]
        regret = sum(review.regret for review in reviews)
        expected = sum(review.expected for review in reviews) * self._utility_share(self.plans)
        if expected <= 0:  # then all that they could get is regretted
            return 100.0 if regret else 0.0
        return 100 * regret / expected

    def starts_apart_pct(self) -> float:
        """The range of mean utility over where the different starts end, as a share of the most."""
        ends = [self.plans, *(self._learn(start) for start in STARTS[1:])]
        utilities = [
            float(np.mean([result.utility for result in self._results(plans)])) for plans in ends
        ]
        return 100 * (1 - min(utilities) / max(utilities)) if max(utilities) > 0 else 0.0

    def _learn(self, start: str) -> Plans:
        plans = Plans(self._game, self._first_reports(start))
        goal = GOAL * self._utility_share(plans)
        is_brief = start != "sincere" or self._game.market.n_students <= FEW_STUDENTS
        for number, stage in enumerate(STAGES[:1] if is_small(self._game) else STAGES):
            plans.multiply(stage.n_plans)
            experience = self._experience(plans, stage.memory, f"{start} start, stage {number}")
            for _ in range(min(stage.rounds, SHORT_STAGE) if is_brief else stage.rounds):
                if _one_round(plans, experience, stage, goal):
                    return plans
        return plans

    def _experience(self, plans: Plans, memory: int, purpose: str) -> Experience | EveryLottery:
        if is_small(self._game):
            return EveryLottery(plans, self._seed_for(purpose), self._renumber)
        return Experience(plans, memory, self._seed_for(purpose), self._renumber)

    def _first_reports(self, start: str) -> Reports:
        """The reports to start from. Those who do not strategise are sincere in all of them.

        At the random start, a student shuffles her best choices, twice as many as she can take, and
        divides her points at random. At the contrary one, she lists those in reverse and bids
        nearly all on her favourite.
        """
        game, sincere = self._game, self._game.sincere_reports()
        if start == "sincere":
            return sincere
        stream = self._seed_for(f"{start} start").stream("reports")
        if game.kind == BIDDING:
            lists = game.lists
            favourite = np.zeros(game.market.n_students)
            np.maximum.at(favourite, lists.student, lists.worth)
            weight = np.where(lists.worth == favourite[lists.student], 1000.0, 1.0)
            if start == "random":
                weight = stream.exponential(size=len(weight))
            return sincere._replace(points=game.points_by(floats(weight)))
        student, place = game.choices.student, game.choices.place
        is_moved = game.is_strategic[student] & (
            place < 2 * game.market.entries.max_courses[student]
        )
        new_place = -stream.random(len(place)) if start == "random" else -place
        listed = np.lexsort((np.where(is_moved, new_place, place), student))
        return sincere._replace(listed=ints(listed))

    def _results(self, plans: Plans) -> Iterator[Allocation]:
        """What these plans give, on lotteries that are the same for every start."""
        market, seed = self._game.market, self._seed_for("comparing starts")
        stream = seed.stream("plans")
        for lottery in balanced_lotteries(market.n_students, COMPARED_LOTTERIES, seed):
            source, _ = TrialRun(self._game, plans.drawn(stream)).run(self._renumber(lottery))
            yield Allocation(market, floats(source != NO_SEAT))

    def _utility_share(self, plans: Plans) -> float:
        """The share of the strategic students' value that is no bonus for a required course."""
        market, is_strategic = self._game.market, self._game.is_strategic
        if np.array_equal(market.value, market.utility):
            return 1.0
        results = list(self._results(plans))
        utility = sum(result.utility[is_strategic].sum() for result in results)
        value = sum(result.value[is_strategic].sum() for result in results)
        return float(utility / value) if utility > 0 else 1.0


def _one_round(
    plans: Plans, experience: Experience | EveryLottery, stage: Stage, goal: float
) -> bool:
    """Let each group revise its plans in turn. Returns whether they had little left to gain."""
    regret = expected = 0.0
    for group in experience.groups(stage.n_groups):
        review = experience.review(group, stage.n_new)
        plans.revise(review, stage.n_replaced, least_gain=goal / 2)
        regret += review.regret
        expected += review.expected
    return regret <= goal * expected
