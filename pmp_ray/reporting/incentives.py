"""Can students game it? The tables and the lead of a sweep that searched for misreports."""

from collections.abc import Iterator

import numpy as np

from pmp_ray.engine.cell import Cell
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.estimate_tables import EstimateRow, EstimateTable, rows_of
from pmp_ray.reporting.names import number
from pmp_ray.studies.incentives import SEARCH_LOTTERIES, SMALLER_SIZES
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.sweeps.summary import Summary

TOPIC = "incentives"
COLUMNS = ["Mean gain (% of utility)", "Students who can gain (%)"]
PLANTED = ["Smallest planted gain found (%)", "If it pays in (% of lotteries)"]
# What the names of the metrics have in them, at each size of the market in percent.
SUFFIXES = {**{size: f"_at_{size}" for size in SMALLER_SIZES}, 100: ""}
GAIN, CAN_GAIN = "misreport_gain{}_pct", "can_gain{}_pct"
PLANTED_GAIN, PLANTED_IN = "planted_gain{}_pct", "planted_in{}_pct"
SAMPLE, HOPEFUL, MOST_TO_GAIN = "misreport_sample{}", "hopeful{}_pct", "most_to_gain{}_pct"
METRICS = {
    name.format(suffix)
    for name in (GAIN, CAN_GAIN, PLANTED_GAIN, PLANTED_IN, SAMPLE, HOPEFUL, MOST_TO_GAIN)
    for suffix in SUFFIXES.values()
}
UNSEEN_CHANCE = 0.05  # at which a bound is passed
BOUNDS_NOTE = (
    "Where every seed gives the same number, the interval ends at a 95% upper bound on what the "
    "sample could have missed. A planted gain is one that the mechanism was rigged to give; "
    "one that pays in fewer lotteries is mostly missed, however large."
)


def incentive_tables(summary: Summary, cell: Cell) -> Iterator[EstimateTable]:
    """The gains from misreporting: first in the whole market, and then by its size."""
    has_power = bool(summary.having(cell, SAMPLE.format("")))
    columns = [*COLUMNS, *PLANTED] if has_power else COLUMNS
    note = BOUNDS_NOTE if has_power else ""

    def estimates(name: str, suffix: str) -> list[Estimate]:
        return _estimates(summary, cell, name, suffix)[: len(columns)]

    rows = rows_of(summary.mechanisms(cell), lambda name: estimates(name, ""))
    title = "What one student gains by her best misreport"
    yield EstimateTable("incentives", TOPIC, title, columns, rows, (3, 1, 4, 0), note)
    rows = [
        EstimateRow(f"{label(name)}, {size}% of the students", estimates(name, suffix), name)
        for name in summary.having(cell, GAIN.format(SUFFIXES[SMALLER_SIZES[-1]]))
        for size, suffix in SUFFIXES.items()
    ]
    title = "The same, as the market grows"
    note = f"Each course's seats are in proportion. {note}".strip()
    yield EstimateTable("incentives_by_size", TOPIC, title, columns, rows, (3, 1, 4, 0), note)


def _estimates(summary: Summary, cell: Cell, mechanism: str, suffix: str) -> list[Estimate]:
    """The mean gain, the share who can gain, and the smallest planted gain that was found.

    An interval of no width would claim a certainty that no sample gives. It is widened by what the
    sample could have missed, or else left out.
    """
    gain, can_gain, *planted = (
        summary.estimate(cell, mechanism, metric.format(suffix))
        for metric in (GAIN, CAN_GAIN, PLANTED_GAIN, PLANTED_IN)
    )
    most_gain, most_students = _most_missed(summary, cell, mechanism, suffix)
    # A planted gain is a step on a ladder, and no estimate of anything.
    steps = [step._replace(low=np.nan, high=np.nan) for step in planted]
    return [_widened(gain, most_gain), _widened(can_gain, most_students), *steps]


def _widened(estimate: Estimate, by: float) -> Estimate:
    if estimate.seeds == 1 and estimate.mean == 0:
        return estimate._replace(low=0.0, high=by)
    if not np.isclose(estimate.low, estimate.high, rtol=1e-9, atol=0):
        return estimate
    return estimate._replace(high=estimate.high + by)


def _most_missed(summary: Summary, cell: Cell, mechanism: str, suffix: str) -> tuple[float, float]:
    """Upper bounds on the mean gain, and on the students who can gain, that no sample would show.

    If a share p of the hopeful could gain, a sample of n misses them all with the chance (1 − p)ⁿ.
    None of them gains more than her favourite schedule would give. Where nobody is hopeful, the
    same reasoning bounds the share of lotteries in which someone would be.
    """
    sample, hopeful, most_to_gain = (
        list(summary.by_seed(cell, mechanism, metric.format(suffix)).values())
        for metric in (SAMPLE, HOPEFUL, MOST_TO_GAIN)
    )
    if not sample:
        return np.nan, np.nan
    if not hopeful:
        missed_pct = 100 * (1 - UNSEEN_CHANCE ** (1 / (SEARCH_LOTTERIES * len(sample))))
        return missed_pct, missed_pct
    missed_pct = np.mean(hopeful) * (1 - UNSEEN_CHANCE ** (1 / sum(sample)))
    return float(missed_pct * max(most_to_gain) / 100), float(missed_pct)


def incentive_sentences(summary: Summary, cell: Cell) -> Iterator[str]:
    """Say under which mechanisms misreporting pays.

    A gain counts as found only if its interval, or its spread over universities, lies above zero.
    """
    rows = next(incentive_tables(summary, cell)).rows
    clear = [
        f"{row.label} ({number(row.estimates[0].mean, 1)}%)"
        for row in rows
        if row.estimates[0].low > 0
    ]
    unclear = [
        row.label + _upper_end(row.estimates[0]) for row in rows if row.estimates[0].low <= 0
    ]
    if clear:
        yield f"Misreporting raises a student's mean utility under {'; '.join(clear)}."
    if unclear:
        yield f"The search found no clear gain from it under {'; '.join(unclear)}."


def _upper_end(gain: Estimate) -> str:
    return "" if np.isnan(gain.high) else f" (the interval ends at {gain.high:.2g}%)"
