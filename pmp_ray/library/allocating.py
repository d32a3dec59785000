"""What `allocate` does: a round goes into its folder, with its comparison and its page."""

import logging
from contextlib import nullcontext, suppress
from io import BytesIO
from typing import NamedTuple

import pandas as pd

from pmp_ray.jit.decorators import kernels_for
from pmp_ray.progress import Progress
from pmp_ray.reporting.allocation_page import allocation_page, comparison_table
from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.table_formats import as_csv
from pmp_ray.settings.request import Request, refuse_shared_outputs
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.term.allocate import Allocator
from pmp_ray.term.folder import BY_LOTTERY, COMPARISON, PAGE, TermFolder
from pmp_ray.term.planning import Round, plan_round
from pmp_ray.term.tables import TermTables
from pmp_ray.term.verify import stored_seating

log = logging.getLogger(__name__)


class FinishedRound(NamedTuple):
    tables: TermTables
    compared: pd.DataFrame | None  # each lottery's metrics, if a comparison was asked for


def plan_rounds(requests: list[Request]) -> list[Round]:
    """Read and check every request, before any is allocated."""
    rounds = [plan_round(request) for request in requests]
    refuse_shared_outputs([str(planned.folder) for planned in rounds])
    return rounds


def allocate_round(planned: Round, progress: Progress) -> FinishedRound:
    """Allocate the round, unless its folder holds that already, and write all of its files."""
    request, folder, allocator, rivals = planned
    # A comparison solves the market many times, so it always repays compiling.
    kernels = nullcontext() if request["compare"] else kernels_for(allocator.n_entries)
    with folder.claimed(), kernels:
        output = TermFolder.prepare(folder, allocator, request.for_the_record())
        tables = _stored_tables(output, allocator, progress)
        if tables is None:
            tables = allocator.allocate(progress)
            output.write_allocation(allocator, tables)
        else:
            output.write_notices(tables)
        output.write_set_aside(allocator.source.set_aside_file())
        compared = None
        if request["compare"]:
            compared = allocator.compare(rivals, request["compare"], progress)
            comparison: EstimateTable | None = _write_comparison(output, compared, allocator)
        else:
            comparison = _stored_comparison(output, allocator)
        output.forget(*output.missing_files())  # only a comparison that was deleted
        output.write({PAGE: allocation_page(allocator.source, tables, comparison, output.manifest)})
    return FinishedRound(tables, compared)


def _stored_tables(
    output: TermFolder, allocator: Allocator, progress: Progress
) -> TermTables | None:
    """The tables of the allocation that the folder holds, if it is whole and passes its audit.

    Such an allocation stands, though this release's search might end at another equilibrium.
    """
    if not output.is_whole():
        return None
    with suppress(KeyError, TypeError, ValueError):
        progress("Auditing what the folder holds", 0, 1)
        seating = stored_seating(output, allocator)
        progress("Auditing what the folder holds", 1, 1)
        if seating.checked.passed:
            tables = allocator.tables(seating, progress)
            tables.summary.update(output.summary())
            return tables
    log.warning(f"The allocation in {output.folder} fails its audit, and is made again.")
    return None


def _write_comparison(
    output: TermFolder, compared: pd.DataFrame, allocator: Allocator
) -> EstimateTable:
    table = comparison_table(compared, allocator)
    benchmark = compared["benchmark"].iloc[0]
    output.write({BY_LOTTERY: to_csv(compared), COMPARISON: as_csv(table, benchmark=benchmark)})
    return table


def _stored_comparison(output: TermFolder, allocator: Allocator) -> EstimateTable | None:
    """The comparison that an earlier run left in the folder, if it can still be read."""
    if {BY_LOTTERY, COMPARISON} & set(output.changed_files()):
        log.warning(f"The comparison in {output.folder} is damaged. compare= makes it again.")
        return None
    data = output.folder.read_if_there(BY_LOTTERY)
    if data is not None:
        with suppress(ValueError, KeyError):
            compared = pd.read_csv(BytesIO(data))
            # A file in format 1 names no benchmark, since it was always this one.
            benchmark = compared.get("benchmark", "rsd_actual")
            return comparison_table(compared.assign(benchmark=benchmark), allocator)
    return None
