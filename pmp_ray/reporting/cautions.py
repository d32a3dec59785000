"""What a reader should know before trusting one cell's numbers."""

from pmp_ray.engine.cell import OWN_PRIORITIES, Cell
from pmp_ray.engine.rsd_order import order_note
from pmp_ray.measures.comparable import empty_envy_note
from pmp_ray.sweeps.summary import Summary


def cautions_of(summary: Summary, cell: Cell) -> list[str]:
    cautions = []
    if cell.priority in summary.results.sweep.against_rsd_order and summary.rivals(cell):
        cautions.append(order_note(summary.benchmark, summary.rsd_order, cell.priority))
    comparable = summary.estimate(cell, summary.mechanisms(cell)[0], "comparable_pairs_pct")
    return cautions + empty_envy_note(comparable.mean, cell.priority == OWN_PRIORITIES)
