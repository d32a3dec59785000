"""How a sweep ends on the terminal: its main tables, and what went wrong."""

from collections.abc import Iterator
from dataclasses import replace

from rich.console import RenderableType
from rich.table import Table

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.strategic_metrics import REGRET
from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting.before_the_lottery import expected_tables
from pmp_ray.reporting.cautions import cautions_of
from pmp_ray.reporting.custom_measures import overview
from pmp_ray.reporting.incentives import incentive_tables
from pmp_ray.reporting.lines import lines_of
from pmp_ray.reporting.mistakes import mistake_sentences
from pmp_ray.reporting.names import in_full
from pmp_ray.reporting.reproduction import Reproduction
from pmp_ray.reporting.strategy import strategy_sentences, strategy_tables
from pmp_ray.reporting.terminal_tables import COLUMNS, estimates_table, means_table
from pmp_ray.reporting.universities import markets_in_words, spread_overview
from pmp_ray.sweeps.seeds import FAILURES
from pmp_ray.sweeps.summary import Summary
from pmp_ray.sweeps.sweep import SeedCounts, Sweep

FAILURES_SHOWN = 3


def conclusion(
    sweep: Sweep, summary: Summary, counts: SeedCounts, seconds: float, with_traceback: bool
) -> Iterator[RenderableType]:
    """What is printed when a sweep ends: each cell's means, any notes, and the failures."""
    folder = summary.results.sweep.folder
    cautions: list[str] = []
    yield ""
    for cell in dict.fromkeys(study.cell.pooled for study in sweep.studies):
        if summary.mechanisms(cell):
            yield _against_the_benchmark(summary, cell)
            if summary.universities and summary.rivals(cell):
                yield estimates_table(spread_overview(summary, cell), with_intervals=True)
            if regrets := _regrets(summary, cell):
                yield f"A strategic student could still gain: {regrets}.\n"
            if summary.custom_measures:
                yield estimates_table(overview(summary, cell), with_intervals=True)
            yield from map(estimates_table, expected_tables(summary, cell))
            cautions += cautions_of(summary, cell)
    for caution in dict.fromkeys(cautions):
        yield f"Note: {caution}\n"
    for cell in summary.cells:
        for table in incentive_tables(summary, cell):
            if table.rows:
                if len(summary.cells) > 1:
                    table = replace(table, title=f"{table.title} ({summary.names.label(cell)})")
                if summary.universities:
                    table = replace(table, title=f"{table.title}, with its {summary.interval}")
                yield estimates_table(table, with_intervals=True)
                if table.name == "incentives" and table.note:
                    yield f"{table.note}\n"
    lines = lines_of(summary)
    yield from map(estimates_table, strategy_tables(summary, lines))
    for sentence in *strategy_sentences(summary, lines), *mistake_sentences(summary, lines):
        yield f"{sentence}\n"
    reproduction = Reproduction.of(summary)
    if reproduction.leads:
        yield f"{reproduction.headline}. {' '.join(reproduction.sentences)}\n"
    yield (
        f"{counts.computed} seeds computed and {counts.skipped} already done, in {seconds:.0f} s. "
        f"Results are in {folder}"
    )
    if counts.through_driver:
        yield (
            f"Note: {counts.through_driver} of them went through the driver, since their workers "
            "could not write there. On a large cluster, choose an output= that every node reaches."
        )
    yield from _unconverged(summary)
    for job, failure in counts.failed[:FAILURES_SHOWN]:
        yield f"\nFailed: seed {job.seed} of {job.cell}: {failure.error}"
        yield f"  {sweep.reproduce(job)}"
    if counts.failed and with_traceback:
        yield f"\n{counts.failed[0][1].traceback}".rstrip()
    if counts.failed:
        yield f"\n{len(counts.failed)} seeds failed; see {folder.place(FAILURES)}"


def _against_the_benchmark(summary: Summary, cell: Cell) -> Table:
    title = (
        f"{summary.names.label(cell)}: means of {markets_in_words(summary, cell)},\n"
        f"against {in_full(summary.benchmark)}"
    )
    means = {
        name: {metric: summary.estimate(cell, name, metric).mean for metric in COLUMNS}
        for name in summary.mechanisms(cell)
    }
    return means_table(title, means, summary.benchmark)


def _regrets(summary: Summary, cell: Cell) -> str:
    return "; ".join(
        f"{summary.estimate(cell, name, REGRET).mean:.2f}% under {label(name)}"
        for name in summary.having(cell, REGRET)
    )


def _unconverged(summary: Summary) -> Iterator[str]:
    """A note for each cell and mechanism whose solver gave up on some seeds."""
    for cell in summary.cells:
        for name in summary.having(cell, "converged"):
            gave_up = list(summary.by_seed(cell, name, "converged").values()).count(0)
            if gave_up:
                yield (
                    f"Note: {name}'s solver gave up on {gave_up} seeds of {cell}; their best "
                    "prices count."
                )
