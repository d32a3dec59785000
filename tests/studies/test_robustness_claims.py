"""Appendix D.4's claims, on made-up results whose verdicts are plain."""

import pytest

from pmp_ray.studies.robustness_claims import SIGMAS, SIZES, robustness_claims
from pmp_ray.studies.verdicts import Claim, Part
from pmp_ray.sweeps.estimate import Estimate, SeedKey


class Results:
    """Stands in for a summary: `value(cell, year)` for every metric, give or take 0.01."""

    def __init__(self, value):
        self.value = value

    def by_seed(self, cell, mechanism, metric, year=None):
        return {SeedKey(seed): self.value(cell, year) + 0.01 * seed for seed in (-1, 0, 1)}


def claim(start, value):
    (found,) = (one for one in robustness_claims(Results(value)) if one.text.startswith(start))
    return found


@pytest.mark.parametrize(
    ("overall", "verdict"),
    [
        ([76, 73, 70, 69], "holds"),
        ([76, 73, 70, 68], "fails"),  # 8 from end to end
        ([70, 79, 70, 70], "fails"),  # the ends agree, but not what is between
    ],
)
def test_constancy_is_of_one_series_over_all_sizes(overall, verdict):
    def value(cell, year):
        if year is None and cell in SIZES:
            return overall[SIZES.index(cell)]
        return cell.choice_set_size  # a single year moves by 30, and does not count

    assert claim("Indifference is about constant", value).verdict == verdict


def test_a_claim_about_the_ends_says_where_the_way_between_them_turns():
    def value(cell, year):
        series = [80, 60, 40, 42.5] if year in (2, 4) else [80, 60, 40, 20]
        return series[SIGMAS.index(cell)] if cell in SIGMAS else 0

    found = claim("Fewer students are indifferent", value)
    assert found.verdict == "holds"
    assert found.between.endswith(
        "From σ = 1.25 to 1.5, it rises: by 2.5 in year 2, by 2.5 in year 4."
    )
    steady = claim("Fewer students are indifferent", lambda cell, year: -10 * cell.sigma)
    assert "at each step" in steady.between


@pytest.mark.parametrize(("lead", "verdict"), [(4, "holds"), (-4, "holds"), (-6, "fails")])
def test_an_even_split_is_within_five_points_either_way(lead, verdict):
    found = claim("At every σ, first-years", lambda cell, year: lead if cell.sigma == 1.25 else 0)
    assert found.verdict == verdict


def over(**by_university):
    return {
        SeedKey(seed, name): value
        for name, values in by_university.items()
        for seed, value in enumerate(values)
    }


def test_over_the_ensemble_each_university_counts_once_and_the_interval_is_their_spread():
    # The universities' means are 2 and 8, although the first has more seeds.
    estimate = Estimate.over(over(a=[0, 2, 4], b=[8]))
    assert estimate == pytest.approx((5, 18**0.5, 2, 8, 4))


def test_a_claim_holds_in_a_university_only_if_all_of_its_parts_do_there():
    first = Part.of([], over(a=[3], b=[-1], c=[1]), 1)
    second = Part.of([], over(a=[-1], b=[3], c=[1]), 1)
    both = Claim("", "", "", [first, second])
    assert (both.verdict, both.holds_in, both.holds_on_average) == ("mixed", {"c"}, True)
    assert Claim("", "", "", [Part.of([], over(a=[1], b=[2]), -1)]).verdict == "fails"
    assert Claim("", "", "", [Part.of([], over(a=[0], b=[0]), 0)]).verdict == "holds"
