"""Students report with mistakes, or in ranks, and are measured by what they truly want."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from pmp_ray import load_results
from pmp_ray.market.mistakes import _count_reversed, as_ranks, with_noise
from pmp_ray.randomness import Seed
from pmp_ray.reporting.mistakes import break_even
from pmp_ray.university.markets import MarketSampler
from tests.helpers import ROOT
from tests.plain import Plain, markets
from tests.plain_rules import whole_markets

QUICK = ("in_process=true", "tracking=false", "reserve_markets=2", "output=out")


def wrong_pairs(market, reported):
    """Whether each pair that a student strictly ranks is reported the other way."""
    return [
        reported[better] < reported[worse]
        for own in itertools.pairwise(market.entries.start)
        for better, worse in itertools.permutations(range(*own), 2)
        if market.utility[better] > market.utility[worse]
    ]


@given(markets(ties=True))
def test_reversed_pairs_are_counted_as_by_hand(plain):
    market = plain.market()
    reported = np.random.default_rng(plain.seed).random(market.n_entries)
    count = _count_reversed(market.entries.start, market.utility, reported)
    assert count == sum(wrong_pairs(market, reported))


@pytest.mark.parametrize("noise", [0.02, 0.1, 0.3, 0.5])
def test_the_noise_is_the_share_of_pairs_in_the_wrong_order(tiny, noise):
    market = MarketSampler(*tiny).draw(0)
    reported = with_noise(market, noise, Seed(0))
    assert (reported > 0).all()
    assert np.mean(wrong_pairs(market, reported)) == pytest.approx(noise, rel=0.03)


@given(whole_markets(ties=True, students=7))
def test_one_mistake_covers_all_sections_of_a_course(plain):
    market = plain.market()
    factors, reported = {}, with_noise(market, 0.3, Seed(plain.seed))
    for entry in np.flatnonzero(market.is_section):
        key = market.entries.student[entry], plain.family[market.entries.course[entry]]
        factor = reported[entry] / market.utility[entry]
        assert factors.setdefault(key, factor) == pytest.approx(factor)


def test_ranks_keep_the_order_and_ties_and_lose_the_intensities():
    # 3, 2, 2 and 1 points, of 8 in all, for utilities that add up to 24; then one course alone.
    market = Plain([{0: 19, 1: 2, 2: 2, 3: 1}, {0: 5}], [1] * 4, [2, 2]).market()
    assert as_ranks(market).tolist() == pytest.approx([9, 6, 6, 3, 5])


def test_an_advantage_ends_where_its_line_crosses_zero():
    assert break_even([0, 0.1, 0.2], [2, 1, -3]) == pytest.approx(0.125)
    assert (break_even([0, 0.1], [2, 1]), break_even([0, 0.1], [-1, 1])) == (np.inf, 0)


def test_every_measure_uses_true_utilities_and_the_audit_uses_the_reports(command, tiny, request):
    axes = "report_noise=[0,0.3]", "seeds=2", "mechanisms=[pmp,rsd_optimal,bidding]"
    done = command("sweep", "experiment=mistakes", "university=tiny", *axes, *QUICK)
    assert done.returncode == 0, done.stderr
    assert "the same mistakes under both" in done.stdout
    results, market = load_results("out"), MarketSampler(*tiny).draw(1)
    names = np.array(market.student_names), np.array(market.course_names)
    pairs = zip(names[0][market.entries.student], names[1][market.entries.course], strict=True)
    true = dict(zip(pairs, market.utility, strict=True))
    means = results.metrics.query("metric == 'mean_utility' and year.isna() and seed == 1")
    keys = ["report_noise", "report_format", "mechanism"]
    means = means.set_index(keys).value
    for key, seats in results.allocations.query("seed == 1").groupby(keys, observed=True):
        total = sum(true[pair] for pair in zip(seats.student, seats.course, strict=True))
        assert means[key] == pytest.approx(total / market.n_students)
    assert means[0.3, "utilities", "pmp"] < means[0, "utilities", "pmp"]
    # RSD needs only an order, and bidding needs more.
    assert means[0, "ranks", "rsd_optimal"] == pytest.approx(means[0, "utilities", "rsd_optimal"])
    assert means[0, "ranks", "bidding"] != pytest.approx(means[0, "utilities", "bidding"])
    assert command("verify", "input=out").returncode == 0
    page = request.getfixturevalue("page")
    page.goto(Path("out/report/index.html").resolve().as_uri())
    assert page.get_by_text("What is lost when students give only ranks").is_visible()


def test_mistakes_obey_the_rules_of_a_term_with_labs(command):
    source, axes = (
        f"input={ROOT / 'docs/examples/labs'}",
        ("report_noise=0.4", "report_format=ranks"),
    )
    done = command("sweep", source, *axes, "seeds=3", "report=false", *QUICK)
    assert done.returncode == 0, done.stderr
    assert command("verify", "input=out").returncode == 0


def test_more_than_half_of_the_pairs_cannot_be_wrong(command):
    done = command("sweep", "report_noise=0.6", *QUICK)
    assert (done.returncode, "from 0 to 0.5" in done.stderr) == (2, True)
