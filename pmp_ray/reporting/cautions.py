"""What a reader should know before trusting one cell's numbers."""

from pmp_ray.engine.cell import OWN_PRIORITIES, PRIORITIES, Cell
from pmp_ray.engine.rsd_order import BY_YEAR, order_note
from pmp_ray.measures.comparable import empty_envy_note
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
    return cautions + empty_envy_note(comparable.mean, cell.priority == OWN_PRIORITIES)
