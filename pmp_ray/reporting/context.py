"""What each file of a report says of where its numbers come from, so that it can stand alone."""

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.ensemble import fitted_notice
from pmp_ray.engine.rsd_order import BY_YEAR
from pmp_ray.engine.strategic_metrics import EQUILIBRIUM
from pmp_ray.mechanisms.registry import label
from pmp_ray.mechanisms.turns import order_in_words
from pmp_ray.reporting.cautions import flags_of
from pmp_ray.reporting.names import in_full
from pmp_ray.sweeps.summary import Summary


def context_of(summary: Summary, cell: Cell | None) -> str:
    """The sentences for a caption in this cell, or with None for one that spans cells."""
    sentences = [] if cell is None else [f"{summary.names.label(cell)}."]
    if summary.is_synthetic:
        sentences.append(fitted_notice(summary.university) or "Synthetic data.")
    sentences.append(f"Benchmark: {in_full(summary.benchmark)}.")
    if summary.rsd_order != BY_YEAR:
        sentences.append(f"RSD and the draft go by {order_in_words(summary.rsd_order)}.")
    if summary.solver == "paper":
        sentences.append("Markets are solved by the paper's approximate search.")
    if summary.is_inferred:
        sentences.append("Inferred conventions, not the paper's text.")
    return " ".join(sentences + flags_of(summary, cell))


def stamp_text(summary: Summary, cell: Cell | None) -> str:
    """What is printed in the corner of each figure. It may be empty, or have several lines."""
    lines = ["Inferred conventions"] if summary.is_inferred else []
    if summary.universities:
        lines.append(f"Lines and bands: the spread over {len(summary.universities)} universities")
        lines = [". ".join(lines), f"Fitted to {summary.university['fitted_to']}"]
    unsettled = {
        label(name): None
        for stamped in (summary.cells if cell is None else [cell])
        for name in summary.having(stamped, EQUILIBRIUM)
        if summary.estimate(stamped, name, EQUILIBRIUM).mean < 1
    }
    if unsettled:
        lines.append(f"No equilibrium in some markets: {', '.join(unsettled)}")
    return "\n".join(lines)


def how_columns(
    summary: Summary, is_spread: bool = True, cell: Cell | None = None
) -> dict[str, str]:
    """The last columns of every CSV file. `is_spread` is false for numbers of one university."""
    how = {"benchmark": summary.benchmark, "conventions": summary.results.sweep.conventions}
    if summary.universities:
        how["low_to_high"] = summary.interval if is_spread else "95% interval"
        how["fitted_to"] = summary.university["fitted_to"]
    if flags := flags_of(summary, cell):
        how["caution"] = " ".join(flags)
    return how
