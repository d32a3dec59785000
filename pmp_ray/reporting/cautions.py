"""What a reader should know before trusting one cell's numbers."""

from pmp_ray.engine.cell import OWN_PRIORITIES, PRIORITIES, Cell
from pmp_ray.engine.rsd_order import BY_YEAR, order_note
from pmp_ray.engine.strategic_metrics import REGRET, STARTS_APART
from pmp_ray.engine.strategic_notes import ended_apart, no_equilibrium, no_strategy, small_market
from pmp_ray.measures.comparable import empty_envy_note
from pmp_ray.mechanisms.caveats import shortfall_caveat
from pmp_ray.reporting.names import in_short
from pmp_ray.sweeps.summary import Summary


def cautions_of(summary: Summary, cell: Cell) -> list[str]:
    """Sentences on what may mislead in this cell: RSD's order, its reserves, or envy's scope."""
    cautions = []
    if cell.priority in summary.results.sweep.against_rsd_order and summary.rivals(cell):
        cautions.append(order_note(summary.benchmark, summary.rsd_order, cell.priority))
    has_papers_rules = summary.rsd_order == BY_YEAR and cell.priority in PRIORITIES
    holds_seats = in_short(summary.benchmark) == "RSD" and not summary.results.reserves.empty
    if holds_seats and not has_papers_rules and summary.rivals(cell):
        cautions.append(
            "RSD holds reserved seats here, which PMP and plain DA do not, so they differ from it "
            "even in the same order. Leave out the reservations table to compare the orders alone."
        )
    comparable = summary.estimate(cell, summary.mechanisms(cell)[0], "comparable_pairs_pct")
    cautions += empty_envy_note(comparable.mean, cell.priority == OWN_PRIORITIES)
    return cautions + flags_of(summary, cell)


def flags_of(summary: Summary, cell: Cell | None) -> list[str]:
    """The cautions that must travel with every file of this cell, or with None, of all cells.

    They say which results are no equilibrium, or are not solved.
    """
    flags: list[str] = []
    for flagged in summary.cells if cell is None else [cell]:
        share = flagged.strategic_share
        where = f"With {100 * share:g}% strategic: " if share else ""
        for name in summary.having(flagged, REGRET):
            regrets = summary.by_seed(flagged, name, REGRET).values()
            ranges = summary.by_seed(flagged, name, STARTS_APART).values()
            notes = no_equilibrium(name, regrets) + ended_apart(name, ranges)
            flags += [where + note for note in notes]
        if summary.having(flagged, REGRET):
            flags += small_market(summary.university["students"])
        if share:
            names = dict.fromkeys([*summary.mechanisms(flagged), summary.benchmark])
            flags += no_strategy(names, summary.custom_mechanisms)
        for name in summary.having(flagged, "shortfall_pct"):
            if shortfall := max(summary.by_seed(flagged, name, "shortfall_pct").values()):
                flags.append(shortfall_caveat(shortfall))
    return list(dict.fromkeys(flags))
