"""Strategic students, against the real mechanisms and against small games solved by brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from pmp_ray.arrays import ints
from pmp_ray.audit import audit
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.minimums import run_with_minimums
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.randomness import Seed
from pmp_ray.strategy.beliefs import blank_beliefs, observe
from pmp_ray.strategy.game import Game
from pmp_ray.strategy.learning import Learning
from pmp_ray.strategy.plans import Plans
from pmp_ray.strategy.trials import TrialRun, balanced_lotteries
from tests import reference
from tests.plain import Plain, allocation_of, held, markets
from tests.plain_rules import Ruled, ruled_markets, whole_markets

LISTS = ["boston", "seniority_draft"]
PLAYED = pytest.mark.parametrize("name", [*LISTS, "bidding"])


def game_of(plain, name, is_strategic=None, market=None):
    is_strategic = np.ones(len(plain.limit), bool) if is_strategic is None else is_strategic
    return Game(market or plain.market(), mechanism(name).promises, is_strategic)


def learning_of(game):
    return Learning(game, Seed(0), renumber=lambda lottery: lottery)


def any_reports(plain, name, market=None, one_in=2):
    """A game in which one in so many students strategises, with random reports of theirs."""
    game = game_of(plain, name, np.arange(len(plain.limit)) % one_in == 0, market)
    return game, learning_of(game)._first_reports("random")


def real_seats(game, reports, name, lottery):
    built_in = mechanism(name, SolverOptions(ties="lottery"))
    return run_with_minimums(built_in, game.reported_market(reports), lottery)


def tried_seats(game, reports, lottery):
    source, _ = TrialRun(game, reports).run(lottery)
    return replace(allocation_of(game.market, [()] * len(lottery.number)), share=source >= 0)


@pytest.mark.parametrize("name", LISTS)
@given(markets() | ruled_markets() | whole_markets(students=7))
def test_a_trial_of_lists_gives_the_real_mechanisms_seats(name, plain):
    market = replace(plain.market(), minimum=ints(np.arange(len(plain.capacity)) % 3))
    game, reports = any_reports(plain, name, market)
    real = real_seats(game, reports, name, plain.lottery())
    assert held(tried_seats(game, reports, plain.lottery())) == held(real)
    assert audit(real, plain.lottery(), mechanism(name)).findings == []


@given(markets(students=14))
def test_a_trial_of_bids_is_deferred_acceptance_on_them_as_the_real_mechanism_is(plain):
    (game, reports), lottery = any_reports(plain, "bidding"), plain.lottery()
    lines = zip(game.lists.student, game.lists.family, reports.points, strict=True)
    claim = {(student, course): (bid, lottery.number[student]) for student, course, bid in lines}
    expected = reference.deferred_acceptance(plain, claim, False)
    assert held(real_seats(game, reports, "bidding", lottery)) == expected
    assert held(tried_seats(game, reports, lottery)) == expected


def expected_and_got(plain, name):
    """What each strategic student expects if she believes in one lottery, and what it gives her."""
    # Beliefs do not follow a sincere drafter whose pair adjustments change the order of her picks.
    one_in = 1 if name == "seniority_draft" and getattr(plain, "adjustments", None) else 2
    (game, reports), lottery = any_reports(plain, name, one_in=one_in), plain.lottery()
    beliefs, students = blank_beliefs(game, 1), ints(np.flatnonzero(game.is_strategic))
    observe(TrialRun(game, reports), lottery, beliefs, 0)
    review = Plans(game, reports).review(beliefs, students)
    return review.of_plans[:, 0], tried_seats(game, reports, lottery).value[students]


@pytest.mark.parametrize("name", LISTS)
@given(markets() | ruled_markets())
def test_a_lotterys_cutoffs_tell_her_what_her_list_got_in_it(name, plain):
    expected, got = expected_and_got(plain, name)
    assert expected == pytest.approx(got)


@given(markets())
def test_a_lotterys_cutoffs_tell_her_what_her_bids_got_in_it(plain):
    expected, got = expected_and_got(plain, "bidding")
    assert expected == pytest.approx(got)


def test_balanced_lotteries_give_everyone_her_share_of_luck():
    luck = np.array([lottery.number for lottery in balanced_lotteries(2000, 32, Seed(0))])
    assert (np.sort(luck, axis=1) == np.arange(2000)).all()
    # Independent lotteries would leave a standard deviation of 0.29/√32 = 0.05.
    assert np.abs(luck.mean(axis=0) / 2000 - 0.5).max() < 0.01


def all_lotteries(plain):
    return [Lottery(ints(order), Seed(0)) for order in itertools.permutations(plain.students)]


def expected_utility(plain, name, student, reports, game):
    """By the plain references, over every lottery."""
    entries, total = game.market.entries, 0.0
    lists = [
        entries.course[reports.listed[first:][:length]].tolist()
        for first, length in zip(entries.start, reports.length, strict=False)
    ]
    stated = replace(plain, utility=[{c: 9 - p for p, c in enumerate(hers)} for hers in lists])
    for lottery in all_lotteries(plain):
        if name == "boston":
            seats = reference.boston(plain, lottery.number, lists)
        elif name == "seniority_draft":
            seats = reference.seniority_draft(stated, lottery.number)
        else:
            lines = zip(game.lists.student, game.lists.family, reports.points, strict=True)
            claim = {(s, c): (bid, lottery.number[s]) for s, c, bid in lines}
            seats = reference.deferred_acceptance(plain, claim, False)
        total += plain.value(student, seats[student])
    return total / len(all_lotteries(plain))


def every_report(name, student, reports, game):
    """The reports with hers changed in every way: any order, or any bids that could matter."""
    if name in LISTS:
        hers = slice(*game.choices.start[student : student + 2])
        for order in itertools.permutations(reports.listed[hers]):
            listed = reports.listed.copy()
            listed[hers] = order
            yield reports._replace(listed=listed)
        return
    hers, is_rival = slice(*game.lists.start[student : student + 2]), game.lists.student != student
    rivals = [reports.points[is_rival & (game.lists.family == c)] for c in game.lists.family[hers]]
    for bids in itertools.product(*({0, *others, *(others + 1)} for others in rivals)):
        if sum(bids) <= 1000:
            points = reports.points.copy()
            points[hers] = bids
            yield reports._replace(points=points)


def true_regret_pct(plain, name, game, reports):
    now = [expected_utility(plain, name, s, reports, game) for s in plain.students]
    best = [
        max(
            expected_utility(plain, name, s, other, game)
            for other in every_report(name, s, reports, game)
        )
        for s in plain.students
    ]
    return 100 * (sum(best) / sum(now) - 1) if sum(now) else 0.0


def small_game(seed, n_students, limit):
    """Students with similar tastes for single seats: three, or four if each takes two."""
    rng, n_courses = np.random.default_rng(seed), 2 + limit
    utility = rng.uniform(0.2, 1, (n_students, n_courses)) + rng.uniform(0, 1, n_courses)
    return Plain([dict(enumerate(hers)) for hers in utility], [1] * n_courses, [limit] * n_students)


def assert_regret_is_true(plain, name):
    game = game_of(plain, name)
    learning = learning_of(game)
    assert len(learning.plans) == 1
    reports = learning.plans.drawn(np.random.default_rng(0))
    truly = true_regret_pct(plain, name, game, reports)
    assert learning.regret_pct() == pytest.approx(truly, abs=1e-6)
    return truly


@PLAYED
@pytest.mark.parametrize("limit", [1, 2])
def test_in_small_games_regret_is_what_brute_force_finds(name, limit):
    regrets = [assert_regret_is_true(small_game(seed, 3, limit), name) for seed in range(4)]
    # With two courses each, best responses may go round in circles. The regret must then say so.
    assert limit == 2 or max(regrets) < 1


@PLAYED
def test_with_one_course_each_cutoffs_lead_to_what_brute_force_calls_an_equilibrium(
    name, monkeypatch
):
    monkeypatch.setattr("pmp_ray.strategy.small_games.MOST_STUDENTS", 0)
    for seed in range(3):
        assert assert_regret_is_true(small_game(seed, 4, limit=1), name) < 1


def test_under_boston_she_gives_up_a_long_shot_for_a_sure_second():
    # All like A a little more than B, but student 2 hardly. With one seat each, and the others on
    # A, she has B for sure (0.9), against 1/3 + 0.9/3 by the truth. They have 1/2 each, against
    # 0.3.
    plain = Plain([{0: 1, 1: 0.6}, {0: 1, 1: 0.6}, {0: 1, 1: 0.9}], [1, 1], [1] * 3)
    game = game_of(plain, "boston")
    reports = learning_of(game).plans.drawn(np.random.default_rng(0))
    values = sorted(expected_utility(plain, "boston", s, reports, game) for s in plain.students)
    assert values in (pytest.approx([0.5, 0.5, 0.9]), pytest.approx([0.5, 0.5, 0.6]))


def test_starts_that_end_apart_are_noticed():
    # Whoever first gives way to B keeps it for sure. That is worth 0.6 to two of them, and 0.95 to
    # the third, so there are equilibria with totals of 1.6 and of 1.95.
    plain = Plain([{0: 1, 1: 0.6}, {0: 1, 1: 0.6}, {0: 1, 1: 0.95}], [1, 1], [1] * 3)
    game = game_of(plain, "boston")
    found = {
        round(Learning(game, Seed(seed), lambda lottery: lottery).starts_apart_pct(), 6)
        for seed in range(6)
    }
    assert found == {0, round(100 * (1 - 1.6 / 1.95), 6)}


@PLAYED
@settings(max_examples=8)
@given(whole_markets(students=5, ties=True) | ruled_markets(students=5))
def test_under_all_rules_what_they_hand_in_is_valid_and_passes_the_audit(name, plain):
    game = game_of(plain, name, np.arange(len(plain.limit)) > 0)
    if not game.is_strategic.any() or not game.market.n_entries:
        return
    reported = learning_of(game).reported_market
    allocation = mechanism(name).run(reported, plain.lottery())
    assert all(plain.allows(student, seats) for student, seats in enumerate(held(allocation)))
    assert audit(allocation, plain.lottery(), mechanism(name)).findings == []
    if name == "bidding":
        points = np.zeros(len(game.lists.worth))
        points[game.lists.line[reported.is_section]] = reported.bids[reported.is_section]
        assert np.bincount(game.lists.student, points).max() < 1000.001


def with_sections(utility, capacity, limit, family, **more):
    """Students who want nothing follow these, so that the game is not a small one."""
    utility, limit, size = utility + [{}] * 20, limit + [1] * 20, len(capacity)
    timetable = {"credits": [0] * size, "max_credits": [9] * len(limit), "meetings": [[]] * size}
    return Ruled(utility, capacity, limit, family=family, **timetable, **more)


def her_mean_utility(plain, name):
    """Student 0 alone strategises."""
    reported = learning_of(game_of(plain, name, np.arange(len(plain.limit)) == 0)).reported_market
    lotteries = balanced_lotteries(len(plain.limit), 40, Seed(1))
    seats = [held(mechanism(name).run(reported, lottery))[0] for lottery in lotteries]
    return np.mean([plain.value(0, hers) for hers in seats])


def test_many_safe_sections_of_one_course_do_not_hide_a_contested_course():
    hers = {0: 10, 1: 9.9, 2: 9.8, 3: 9.7, 4: 9}
    plain = with_sections([hers, {4: 5, 5: 1}], [9, 9, 9, 9, 1, 9], [2, 1], [0, 0, 0, 0, 1, 2])
    assert her_mean_utility(plain, "bidding") == 10 + 9


def test_under_boston_to_rate_two_sections_alike_gains_nothing_over_listing_them_together():
    others = [{0: 10, 1: 9.9}, {0: 1, 1: 1}]
    together, alike = (with_sections([hers, *others], [1, 1], [1] * 3, [0, 0]) for hers in others)
    for lottery in balanced_lotteries(23, 12, Seed(0)):
        results = [mechanism("boston").run(plain.market(), lottery) for plain in (together, alike)]
        assert results[0].load[0] == results[1].load[0]


@pytest.mark.parametrize("name", LISTS)
def test_a_strategic_student_who_does_not_mind_still_makes_way(name):
    plain = Plain([{0: 1, 1: 1}, {0: 1}], [1, 1], [1, 1], [1, 0], structure="year_only")
    for seed in range(4):
        game = game_of(plain, name, market=plain.market(seed=Seed(seed)))
        reported = learning_of(game).reported_market
        assert mechanism(name).run(reported, plain.lottery()).load.tolist() == [1, 1]


def test_a_required_course_that_she_always_gets_does_not_dilute_her_regret(monkeypatch):
    monkeypatch.setattr("pmp_ray.strategy.learning.STAGES", ())
    tables = [{0: 3, 1: 2}, {1: 1}], [1, 1], [2, 1], [0, 1]
    for required in set(), {(0, 0)}:
        plain = with_sections(*tables, required=required, year=[1] + [0] * 21)
        game = game_of(plain, "seniority_draft", np.arange(22) == 0)
        assert learning_of(game).regret_pct() == pytest.approx(100 * 2 / 3)
