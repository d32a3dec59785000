"""`python -m pmp_ray.allocate`"""

from typing import Any

import pandas as pd

from pmp_ray.errors import InputError
from pmp_ray.library.allocating import allocate_round, plan_rounds
from pmp_ray.mechanisms.caveats import beyond_the_bound
from pmp_ray.mechanisms.registry import label
from pmp_ray.process import insisting_on_stops
from pmp_ray.reporting.allocation_page import comparison_table, headlines
from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.terminal import command_line, progress_display, show, solver_progress
from pmp_ray.reporting.terminal_tables import describe_source, means_table
from pmp_ray.settings.request import Request
from pmp_ray.storage.folder import Folder
from pmp_ray.tables.build.proposal import proposed_reading
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.term.folder import PAGE
from pmp_ray.term.planning import Round
from pmp_ray.term.tables import TermTables

_CHECKED = "\nThe tables can be allocated."
_NOTHING_WRITTEN = "Nothing was written; to go on, leave out check=true."


@insisting_on_stops()
def run(requests: list[Request]) -> int:
    """Allocate each request's term, or with `check=true` only say what was read."""
    for planned in _planned(requests):
        understood = describe_source(planned.allocator.source)
        if planned.request["check"]:
            show(*understood)
            reading = planned.allocator.source.reading
            show(" ".join([_CHECKED, *(reading.cautions() if reading else ()), _NOTHING_WRITTEN]))
            _show_proposal(planned.request)
            continue
        with progress_display() as progress, solver_progress():
            tables, compared = allocate_round(planned, progress)
        show(*beyond_the_bound(tables.seating.allocation), *understood)
        if compared is not None:
            _show_comparison(compared, comparison_table(compared, planned.allocator))
        _conclude(tables, planned.folder)
    return 0


def _planned(requests: list[Request]) -> list[Round]:
    """The rounds. Where a check fails, the proposal is shown before the error."""
    try:
        return plan_rounds(requests)
    except InputError:
        if requests[0]["check"]:
            _show_proposal(requests[0])
        raise


def _show_proposal(request: Request) -> None:
    if request["input"] is not None:
        proposal = proposed_reading(request["input"], ReadOptions.of(request))
        if proposal is not None:
            print(f"\n{proposal}", flush=True)


def _show_comparison(compared: pd.DataFrame, table: EstimateTable) -> None:
    overall = compared[compared["year"].isna()].groupby(["mechanism", "metric"])["value"].mean()
    means: dict[str, Any] = {
        name: overall[name].to_dict() for name in compared["mechanism"].unique()
    }
    show("", means_table(table.title, means, compared["benchmark"].iloc[0]))
    if table.note:
        show(f"Note: {table.note}")


def _conclude(result: TermTables, folder: Folder) -> None:
    """Print what was allocated, and what to do next."""
    summary = result.summary
    cleared = " The market cleared exactly." if summary.get("exact") else ""
    cautions = "".join(f" {caution}" for caution in result.reading.cautions())
    show(
        f"\n{label(result.mechanism)} allocated {len(result.allocation):,} seats in "
        f"{summary['solve_seconds']:.2f} s, and passed all {len(result.checks)} checks of the "
        f"audit.{cleared}{cautions}",
        f"{summary['envy_pct']:.1f}% of students envy someone of no higher priority, and "
        f"{summary['priority_violation_pct']:.1f}% have a priority violation.",
        *headlines(result),
        *(f"Note: {caveat}" for caveat in result.caveats),
        f"Results are in {folder}",
        "\nNext:",
        f"  open {folder.place(PAGE)}",
        f"  {command_line('verify', f'input={folder}')}",
    )
