"""The search for misreports: it finds gains that are there, and counts no luck."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pmp_ray import Allocation, load_results
from pmp_ray.audit import audit
from pmp_ray.engine.cell import WITHOUT_MODEL, Cell
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource, StatedSource
from pmp_ray.market.allocation import Equilibrium
from pmp_ray.market.prices import PriceRule
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions
from pmp_ray.mechanisms.registry import Mechanism, mechanism
from pmp_ray.randomness import Seed
from pmp_ray.studies.incentives import PLANTED_SIZES, incentive_metrics
from pmp_ray.tables.build.read_term import read_term
from tests.helpers import ROOT, write_tables
from tests.plain import Plain, allocation_of, markets
from tests.plain_rules import whole_markets

QUICK = ("in_process=true", "tracking=false", "reserve_markets=2", "output=out")


def every_metric(draw, chosen, students=10):
    return {row.name: row.value for row in incentive_metrics(draw, chosen, students, 20)}


def study(draw, chosen, students=10):
    found = every_metric(draw, chosen, students)
    return {name: found[name] for name in ("misreport_gain_pct", "can_gain_pct")}


def stated(students, capacity, wishes):
    tables = {
        "students": pd.DataFrame(students, columns=["student", "year", "max_courses"]),
        "courses": pd.DataFrame(capacity.items(), columns=["course", "capacity"]),
        "preferences": pd.DataFrame(wishes, columns=["student", "course", "utility"]),
    }
    engine = Engine(StatedSource(read_term(tables).term), Settings())
    return engine.draw(Cell(**WITHOUT_MODEL), Seed(0))


def test_in_the_draft_it_pays_to_take_the_scarce_course_first():
    # Honestly the senior gets A (3) and the junior B (1). By picking B first the senior gets 3 + 2.
    # So the mean gain is (2 + 0)/2 of a mean utility of (3 + 1)/2, and one of the two can gain.
    wishes = [("Senior", "A", 3), ("Senior", "B", 2), ("Junior", "B", 1)]
    draw = stated([("Senior", 4, 2), ("Junior", 3, 1)], {"A": 1, "B": 1}, wishes)
    found = study(draw, mechanism("seniority_draft"))
    assert found == pytest.approx({"misreport_gain_pct": 50, "can_gain_pct": 50})
    assert study(draw, mechanism("rsd_actual")) == {"misreport_gain_pct": 0, "can_gain_pct": 0}


def test_in_bidding_it_pays_to_move_points_off_a_safe_course():
    # She bids 400 on B against 500. With more she wins it: 2 on a total utility of 3 + 2.
    wishes = [("She", "A", 3), ("She", "B", 2), ("He", "A", 1), ("He", "B", 1)]
    draw = stated([("She", 1, 2), ("He", 1, 2)], {"A": 2, "B": 1}, wishes)
    found = study(draw, mechanism("bidding"))
    assert found == pytest.approx({"misreport_gain_pct": 40, "can_gain_pct": 50})


def test_in_a_market_of_two_the_search_finds_how_to_game_pmp():
    """Theorem 5 holds only in the limit: one of two students can move prices."""
    wishes = [("She", "A", 4), ("She", "B", 9), ("She", "C", 7)]
    wishes += [("He", "A", 4), ("He", "B", 3), ("He", "C", 9)]
    draw = stated([("She", 1, 2), ("He", 1, 2)], {"A": 1, "B": 1, "C": 1}, wishes)
    assert study(draw, mechanism("pmp"))["can_gain_pct"] > 0


def test_the_search_tries_listing_a_course_that_she_does_not_want():
    def rewards_it(market, lottery):
        """She gets A only if she also lists B."""
        share, (she, he) = (
            np.zeros(market.n_entries),
            map(market.student_names.index, ("She", "He")),
        )
        share[market.find([she], [0])] = market.find([she], [1])[0] >= 0
        share[market.find([he], [1])] = 1
        return Allocation(market, share)

    wishes = [("She", "A", 3), ("He", "B", 1)]
    draw = stated([("She", 1, 2), ("He", 1, 1)], {"A": 1, "B": 1}, wishes)
    # She gains 3, which is 1.5 for each of the two, on a mean utility of 0.5.
    found = study(draw, Mechanism("odd", "Odd", rewards_it))
    assert found == pytest.approx({"misreport_gain_pct": 300, "can_gain_pct": 50})


def test_a_gain_too_rare_to_show_in_the_search_is_found_if_it_follows_the_rule_on_free_courses():
    def rewards_it_in_fresh_lotteries(market, lottery):
        """PMP, but outside the search the junior also gets B if she calls free A worthless."""
        result = mechanism("pmp").run(market, lottery)
        share, (free, dear) = result.share.copy(), market.find([0, 0], [0, 1])
        is_rule = min(free, dear) >= 0 and market.utility[free] == pytest.approx(0.03)
        share[dear] += is_rule and "score" in lottery.seed.family
        return replace(result, share=share)

    wishes = [("Junior", "A", 3), ("Junior", "B", 2), ("Senior", "B", 1)]
    draw = stated([("Junior", 1, 2), ("Senior", 4, 1)], {"A": 2, "B": 1}, wishes)
    rigged = replace(mechanism("pmp"), run=rewards_it_in_fresh_lotteries)
    assert study(draw, rigged)["misreport_gain_pct"] == pytest.approx(50)


def test_where_nothing_is_found_the_interval_is_a_bound_and_a_planted_gain_is_given(command):
    # The junior never gets A, worth 2, and the senior always does. So half are hopeful, and they
    # could gain at most 200% of the mean utility. Three samples of one miss a share p of them with
    # the chance (1 − p)³, which is 5% at p = 0.632.
    write_tables(
        "term",
        students="student,year\nJunior,1\nSenior,4\n",
        courses="course,capacity\nA,1\n",
        preferences="student,course,utility\nJunior,A,2\nSenior,A,2\n",
    )
    work = "input=term", "mechanisms=[rsd_optimal]", "priority=year_first", "seeds=3"
    done = command("sweep", *work, "misreport_students=1", *QUICK)
    assert "63.160]" in done.stdout
    table = pd.read_csv("out/report/tables/year_first/incentives.csv")
    assert table.high[:2].tolist() == pytest.approx([63.16, 31.58], abs=0.005)
    planted = load_results("out").metrics.query("metric == 'planted_gain_pct'").value
    shares = load_results("out").metrics.query("metric == 'planted_in_pct'").value / 100
    # Nothing is random here, so the least prize is enough. Half of the students could win it.
    assert planted.tolist() == pytest.approx((50 * shares * min(PLANTED_SIZES)).tolist())
    assert len(planted) == 3


def test_luck_in_the_search_is_not_counted_as_gain(tiny):
    """Here any change in any report draws a new lottery, so many misreports look good by chance."""
    searched = []

    def chaotic(market, lottery):
        searched.append(key := int(market.utility.sum() * 1e6))
        redrawn = type(lottery).draw(market.n_students, Seed(key, str(lottery.seed)))
        return mechanism("rsd_actual").run(market, redrawn)

    draw = Engine(ModelSource(*tiny), Settings()).draw(Cell(), Seed(0))
    found = study(draw, Mechanism("chaotic", "Chaotic", chaotic), students=30)
    assert len(set(searched)) > 100
    assert found["misreport_gain_pct"] < 0.5
    assert found["can_gain_pct"] < 3


def test_the_controls_work_and_the_report_says_so(command, request):
    small = "university=tiny", "seeds=3", "misreport_students=6", "misreport_lotteries=12"
    done = command("sweep", "experiment=incentives", *small, *QUICK)
    assert done.returncode == 0, done.stderr
    means = load_results("out").metrics.groupby(["metric", "mechanism"]).value.mean()
    for metric in "misreport_gain_pct", "can_gain_pct":
        assert means[metric]["rsd_optimal"] == 0
        assert min(means[metric]["seniority_draft"], means[metric]["bidding"]) > 1
    assert list(means["misreport_gain_at_10_pct"].index) == ["pmp"]
    assert command("verify", "input=out").returncode == 0
    other = command("sweep", "experiment=incentives", *small[:2], "misreport_students=7", *QUICK)
    assert "misreport_students is 6 there and 7 here" in other.stderr
    page = request.getfixturevalue("page")
    page.goto(Path("out/report/index.html").resolve().as_uri())
    assert page.get_by_role("heading", name="Can students game it?").is_visible()


def test_it_runs_on_a_term_with_labs_and_pins(command):
    source = f"input={ROOT / 'docs/examples/labs'}"
    done = command("sweep", "experiment=incentives", source, "seeds=1", "report=false", *QUICK)
    assert done.returncode == 0, done.stderr
    assert "can_gain_pct" in set(load_results("out").metrics.metric)


@given(markets() | whole_markets(students=7))
def test_under_contested_envy_the_market_passes_the_stricter_audit(plain):
    pmp = mechanism("pmp", SolverOptions(max_budget_shift=0.25, contested_envy=True))
    allocation = pmp.run(plain.market(), plain.lottery())
    assert audit(allocation, plain.lottery(), pmp, 0.25).findings == []


@pytest.mark.parametrize("contested", [False, True])
def test_only_the_stricter_audit_minds_envy_that_needs_a_free_course(contested):
    # The luckier holds free course 1 (worth 3). The other holds course 0 (worth 2 to her), with a
    # larger budget. She envies that only with course 1 added.
    plain = Plain([{}, {}], [1, 2], [2, 2])
    lottery = plain.lottery()
    lucky, unlucky = lottery.number.argsort()[::-1]
    plain.utility[lucky], plain.utility[unlucky] = {0: 2, 1: 3}, {0: 1}
    market, budget = plain.market().with_budget_spread(0.01), 1.01 - 0.01 * lottery.number
    seats = allocation_of(market, {lucky: {1}, unlucky: {0}}).share
    prices = pd.Series([1.005, 0.0]).to_numpy()
    equilibrium = Equilibrium(
        PriceRule.of("cutoff", market), prices, budget, 0, 0.01, True, (), contested
    )
    assert (
        audit(Allocation(market, seats, equilibrium), lottery, mechanism("pmp")).passed != contested
    )
