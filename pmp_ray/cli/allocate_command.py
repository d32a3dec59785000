"""`python -m pmp_ray.allocate`"""

from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import as_list, build, for_the_record, one_output_each, path
from pmp_ray.cli.result_tables import describe_university, means_table
from pmp_ray.cli.terminal import command_line, progress_display, show
from pmp_ray.errors import check_whole
from pmp_ray.reporting.allocation_page import allocation_page, comparison_table, left_out
from pmp_ray.reporting.names import label
from pmp_ray.reporting.table_formats import as_csv
from pmp_ray.runtime.folder import Folder
from pmp_ray.standin import standin
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.tables.export import university_tables
from pmp_ray.tables.read_term import read_term
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.tables.sources import Source
from pmp_ray.term import folder as term_folder
from pmp_ray.term.allocate import Allocator, TermSettings
from pmp_ray.term.allocated_term import AllocatedTerm
from pmp_ray.university.markets import MarketSampler

PAGE, BY_LOTTERY = "index.html", "comparison_by_lottery.csv"


def run(requests: list[Request]) -> int:
    one_output_each([_output(request.config) for request in requests])
    for request in requests:
        _allocate(request.config)
    return 0


def _name(config: dict[str, Any]) -> str:
    tables = path(config, "input")
    return str(config["university"]) if tables is None else Path(tables).absolute().stem


def _output(config: dict[str, Any]) -> str:
    default = f"results/allocation-{_name(config)}-{config['mechanism']}-{config['seed']}"
    return path(config, "output") or default


def _source(config: dict[str, Any]) -> Source:
    if (tables := path(config, "input")) is not None:
        return tables
    university, model = standin(config["university"])
    return university_tables(university, MarketSampler(university, model).draw(0))


def _allocate(config: dict[str, Any]) -> None:
    settings, seed = build(TermSettings, config), config["seed"]
    check_whole("seed", seed, 0)
    check_whole("compare", config["compare"], 0, 100_000)
    name = settings.mechanism(config["mechanism"]).name
    rivals = list(
        dict.fromkeys(
            settings.mechanism(own).name for own in as_list("mechanisms", config["mechanisms"])
        )
    )
    term, tables = read_term(_source(config), build(ReadOptions, config))
    allocator, folder = Allocator(term, settings), Folder(_output(config))
    about = {"name": _name(config), "synthetic": config["input"] is None}
    with folder.claimed():
        manifest = term_folder.begin(folder, allocator, name, seed, about, for_the_record(config))
        show(describe_university(manifest["university"]))
        comparison = metrics = None
        with progress_display() as progress:
            progress(stage := "Allocating (a first run also compiles)", 0, 1)
            result = allocator.allocate(name, seed)
            term_folder.write(folder, manifest, result, tables)
            progress(stage, 1, 1)
            if config["compare"]:
                metrics = allocator.compare(rivals, range(seed, seed + config["compare"]), progress)
                comparison = comparison_table(metrics)
                folder.write(BY_LOTTERY, to_csv(metrics))
                folder.write("comparison.csv", as_csv(comparison))
            elif folder.exists(BY_LOTTERY):  # an earlier run's, on the same input and settings
                with suppress(ValueError, KeyError):
                    comparison = comparison_table(pd.read_csv(BytesIO(folder.read(BY_LOTTERY))))
        folder.write(PAGE, allocation_page(term, result, comparison, manifest))
    if metrics is not None and comparison is not None:
        overall = metrics[metrics["year"].isna()].groupby(["mechanism", "metric"])["value"].mean()
        means: dict[str, Any] = {own: overall[own].to_dict() for own in rivals}
        show("", means_table(comparison.title, means, "rsd_actual"))
    _conclude(result, folder)


def _conclude(result: AllocatedTerm, folder: Folder) -> None:
    summary = result.summary
    cleared = " The market cleared exactly." if summary.get("exact") else ""
    show(
        f"\n{label(result.mechanism)} allocated {summary['seats_filled']:,.0f} seats in "
        f"{summary['solve_seconds']:.2f} s, and passed all {len(result.checks)} checks of the "
        f"audit.{cleared}",
        f"{summary['envy_pct']:.1f}% of students envy someone of no higher priority, and "
        f"{summary['priority_violation_pct']:.1f}% have a priority violation.",
        left_out(summary),
        *(f"Note: {caveat}" for caveat in result.caveats),
        f"Results are in {folder}",
        "\nNext:",
        f"  open {folder.place(PAGE)}",
        f"  {command_line('verify', f'input={folder}')}",
    )
