"""Each sentence of appendix D.4, as the paper makes it."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, permutations

from pmp_ray.engine.cell import Cell
from pmp_ray.studies.verdicts import Claim, Part
from pmp_ray.sweeps.cell_names import year_label
from pmp_ray.sweeps.estimate import BySeed, Estimate, minus
from pmp_ray.sweeps.summary import Summary

SOURCE = "Appendix D.4"
SIZES = [Cell(choice_set_size=size) for size in (60, 70, 80, 90)]
SIGMAS = [Cell(sigma=sigma) for sigma in (0.75, 1, 1.25, 1.5)]
# The paper says "relatively equal" and "relatively constant". The first is read as within 5 points,
# its own overall margin for PMP, and the second as within 7.8, the width of its own range.
EQUAL, CONSTANT = 5, 7.8
YEARS, LATER_YEARS = (1, 2, 3, 4), (2, 3, 4)
NET, INDIFFERENT = "net_preference_pct", "indifferent_pct"
OF_NET = "net preference, points"
ENDS = "σ = 1.5 less σ = 0.75"


def robustness_claims(summary: Summary) -> Iterator[Claim]:
    parts = _preferred(summary, list(dict.fromkeys(SIZES + SIGMAS)), [None])
    yield Claim(SOURCE, "At every size and σ, more students prefer PMP.", OF_NET, parts)
    for cells, axis in (SIZES, "size"), (SIGMAS, "σ"):
        parts = _preferred(summary, cells, LATER_YEARS)
        yield Claim(SOURCE, f"At every {axis}, years 2–4 prefer PMP.", OF_NET, parts)
        yield _evenly_split(summary, cells, axis)
    yield from _of_sizes(summary)
    yield from _of_noise(summary)


def _preferred(summary: Summary, cells: list[Cell], years: Iterable[int | None]) -> list[Part]:
    """Parts which claim that more prefer PMP than RSD, in each of these cells and years."""
    return [
        Part.of([_named(cell), year_label(year)], summary.by_seed(cell, "pmp", NET, year), 1)
        for year in years
        for cell in cells
    ]


def _evenly_split(summary: Summary, cells: list[Cell], axis: str) -> Claim:
    """The claim that neither mechanism leads among first-years by as much as `EQUAL`."""
    parts = []
    for cell in cells:
        net = summary.by_seed(cell, "pmp", NET, 1)
        for leader, sign in ("PMP", 1), ("RSD", -1):
            beyond = {seed: sign * value - EQUAL for seed, value in net.items()}
            parts.append(Part.of([_named(cell), f"{leader}'s lead in year 1"], beyond, -1))
    text = f"At every {axis}, first-years are about evenly split."
    return Claim(SOURCE, text, f"points beyond {EQUAL}", parts)


def _of_sizes(summary: Summary) -> Iterator[Claim]:
    """The claims on indifference by size. They are about all students together.

    The paper's range of 68.5% to 76.3% cannot be of single years: its own counts of changed
    schedules give 59.2% in year 2, and 79.1% in year 4.
    """
    parts = []
    for first, second in permutations(SIZES, 2):
        change = _change(summary, INDIFFERENT, first, second)
        beyond = {seed: value - CONSTANT for seed, value in change.items()}
        words = f"{second.choice_set_size} courses less {first.choice_set_size}"
        parts.append(Part.of([words], beyond, -1))
    text = "Indifference is about constant across sizes."
    yield Claim(SOURCE, text, f"points beyond {CONSTANT}", parts)
    parts = [
        Part.of(
            [f"90 courses less {cell.choice_set_size}"],
            _change(summary, INDIFFERENT, cell, SIZES[-1]),
            -1,
        )
        for cell in SIZES[:-1]
    ]
    yield Claim(SOURCE, "Indifference is lowest with choice sets of 90.", "points", parts)


def _of_noise(summary: Summary) -> Iterator[Claim]:
    """The claims that compare the least noise with the most."""
    text = "Fewer students are indifferent with more noise, in each year."
    yield _from_end_to_end(summary, text, INDIFFERENT, -1, (None, *YEARS))
    text = "PMP's advantage is larger with more noise: overall and in years 2–4."
    yield _from_end_to_end(summary, text, NET, 1, (None, *LATER_YEARS))

    def fall_in_year_1_beyond(year: int, first: Cell, last: Cell) -> BySeed:
        in_year_1 = _change(summary, INDIFFERENT, first, last, 1)
        return minus(in_year_1, _change(summary, INDIFFERENT, first, last, year))

    parts = [
        Part.of(
            [f"year 1's change less year {year}'s"],
            fall_in_year_1_beyond(year, SIGMAS[0], SIGMAS[-1]),
            -1,
        )
        for year in LATER_YEARS
    ]
    exceptions = [
        f"{_step(*step)}, it falls more in year {year}, by {beyond:.1f} points."
        for step in pairwise(SIGMAS)
        for year in LATER_YEARS
        if (beyond := Estimate.over(fall_in_year_1_beyond(year, *step)).mean) > 0
    ]
    text = "That indifference falls the most among first-years."
    spelt_out = "With more noise, indifference falls the most among first-years."
    yield Claim(SOURCE, text, "points", parts, _between(summary, exceptions), spelt_out)


def _from_end_to_end(
    summary: Summary, text: str, metric: str, direction: int, years: tuple[int | None, ...]
) -> Claim:
    """The claim that the metric moves this way from the least σ to the most, in these years."""
    parts = [
        Part.of(
            [ENDS, year_label(year)],
            _change(summary, metric, SIGMAS[0], SIGMAS[-1], year),
            direction,
        )
        for year in years
    ]
    exceptions = []
    for step in pairwise(SIGMAS):
        moves = {year: Estimate.over(_change(summary, metric, *step, year)).mean for year in years}
        against = [
            f"by {abs(move):.1f} in {year_label(year).lower()}"
            for year, move in moves.items()
            if direction * move < 0
        ]
        if against:
            verb = "rises" if direction < 0 else "falls"
            exceptions.append(f"{_step(*step)}, it {verb}: {', '.join(against)}.")
    return Claim(SOURCE, text, "points", parts, _between(summary, exceptions))


def _between(summary: Summary, exceptions: list[str]) -> str:
    """What happens between the two ends of σ, given the steps that go the other way."""
    if not all(summary.by_seed(cell, "pmp", NET) for cell in SIGMAS):
        return "Not every σ between the two ends was run."
    on_the_way = " ".join(exceptions) or "The means go that way at each step between, too."
    return f"Tested from σ = 0.75 to 1.5. {on_the_way}"


def _change(
    summary: Summary, metric: str, first: Cell, last: Cell, year: int | None = None
) -> BySeed:
    """PMP's metric in the `last` cell less that in the `first`, paired by seed."""
    return minus(
        summary.by_seed(last, "pmp", metric, year), summary.by_seed(first, "pmp", metric, year)
    )


def _step(first: Cell, last: Cell) -> str:
    return f"From σ = {first.sigma:g} to {last.sigma:g}"


def _named(cell: Cell) -> str:
    return f"{cell.choice_set_size} courses, σ = {cell.sigma:g}"
