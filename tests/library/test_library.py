"""What a notebook can do: it gives what the commands give."""

import highspy
import numpy as np
import pytest

import pmp_ray
from pmp_ray.market.prices import PriceRule
from pmp_ray.mechanisms.pseudo_market.book import open_book, set_prices
from pmp_ray.mechanisms.pseudo_market.budget_options import list_budget_options
from pmp_ray.mechanisms.pseudo_market.budget_problem import excess_after, pose_budget_problem
from pmp_ray.mechanisms.pseudo_market.integer_program import optimise_budget_options
from tests.every_kernel import crowded
from tests.helpers import ROOT

ALONE = {"in_process": True, "tracking": False, "report": False}


@pytest.mark.parametrize(
    "source",
    [
        {"university": "tiny", "sigma": 1.5, "report_noise": 0.1},
        {"input": ROOT / "docs/examples/labs"},
    ],
    ids=["model", "stated"],
)
def test_a_drawn_market_is_that_seed_of_a_sweep(source, tmp_path):
    same = {**source, "priority": "department_first", "reserve_markets": 3}
    swept = pmp_ray.run_sweep(tmp_path, first_seed=4, seeds=1, mechanisms=["pmp"], **same, **ALONE)
    drawn = pmp_ray.draw_market(seed=4, **same)
    found = drawn.measure(pmp := drawn.run("pmp"), benchmark=drawn.run("rsd_optimal"))
    stored = swept.metrics.query("metric != 'solve_seconds'")
    assert found.metric.tolist() == stored.metric.tolist()
    assert found.value.tolist() == pytest.approx(stored.value.tolist())
    assert drawn.audit(pmp, "pmp").passed.all()


def test_a_function_of_ones_own_is_run_and_audited():
    def everything(market, lottery):
        return pmp_ray.Allocation(market, np.ones(market.n_entries))

    drawn = pmp_ray.draw_market("tiny")
    checks = drawn.audit(drawn.run(everything), everything).set_index("claim")
    assert "seats are taken of" in checks.findings["No course is over capacity"][0]


def test_mistakes_raise_the_librarys_own_errors(tmp_path):
    with pytest.raises(pmp_ray.InputError, match='Did you mean "sigma"'):
        pmp_ray.draw_market("tiny", sigmas=2)
    with pytest.raises(pmp_ray.InputError, match="not an allocation of this market"):
        pmp_ray.draw_market("tiny").measure(pmp_ray.draw_market("tiny", seed=1).run("da"))
    with pytest.raises(pmp_ray.InputError, match=r'^"seedz" is not a setting'):
        pmp_ray.run_sweep(tmp_path, seedz=2)


def test_a_notebooks_own_use_of_highs_and_ours_do_not_disturb_each_other():
    def theirs():
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("threads", 2)
        solver.addVariable(lb=0, ub=1, obj=1)
        return solver.run()

    market = crowded().market()
    rule = PriceRule.of("single", market)
    book = open_book(market, rule, rule.budgets(np.arange(market.n_students)))
    set_prices(market, book, np.arange(market.n_courses) / 9)
    options, envious, _ = list_budget_options(market, book, shift=0.25, top_budget=1.5, most=1000)
    problem = pose_budget_problem(market, book, options, envious)
    assert theirs() == highspy.HighsStatus.kOk
    taken = optimise_budget_options(problem, problem.unmoved, over_cost=1)
    before, after = (np.abs(excess_after(problem, own)).sum() for own in (problem.unmoved, taken))
    assert after < before
    assert theirs() == highspy.HighsStatus.kOk
