"""`python -m pmp_ray.allocate`"""

import logging
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import as_list, build, flag, for_the_record, one_output_each, path
from pmp_ray.cli.result_tables import describe_university, means_table
from pmp_ray.cli.terminal import command_line, progress_display, show, solver_progress
from pmp_ray.errors import InputError, check_whole
from pmp_ray.measures.metrics import MEASURES
from pmp_ray.mechanisms.caveats import beyond_the_bound
from pmp_ray.reporting.allocation_page import allocation_page, comparison_table, headlines
from pmp_ray.reporting.estimates import EstimateTable
from pmp_ray.reporting.names import label
from pmp_ray.reporting.table_formats import as_csv
from pmp_ray.runtime.folder import Folder
from pmp_ray.runtime.manifest import read_manifest
from pmp_ray.standin import standin
from pmp_ray.sweeps.sources import StatedSource
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.tables.export import university_tables
from pmp_ray.tables.read_term import ReadTerm, read_term
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.term.allocate import Allocator, TermSettings
from pmp_ray.term.allocated_term import AllocatedTerm
from pmp_ray.term.folder import FORMAT_VERSION, KIND, SUMMARY, TermFolder
from pmp_ray.term.verify import restore
from pmp_ray.university.markets import MarketSampler

PAGE, COMPARISON, BY_LOTTERY = "index.html", "comparison.csv", "comparison_by_lottery.csv"
INHERITED = (
    "mechanism",
    "seed",
    "lottery",
    "ties",
    "contested_envy",
    "priority",
    "max_courses",
    "max_budget_shift",
    "budget_spread",
)

log = logging.getLogger(__name__)


def run(requests: list[Request]) -> int:
    rounds = [_with_earlier_round(request) for request in requests]
    one_output_each([_output(request.config) for request, _ in rounds])
    for request, seats in rounds:
        _allocate(request, seats)
    return 0


def _with_earlier_round(request: Request) -> tuple[Request, pd.DataFrame | None]:
    """Under `keep=`, the seats to start from. Their settings hold unless others are named."""
    if (location := path(request.config, "keep")) is None:
        return request, None
    folder = Folder(location)
    kept = TermFolder(folder, read_manifest(folder, {KIND: FORMAT_VERSION}))
    if not folder.exists(SUMMARY) or "allocation.csv" in kept.changed_files():
        raise InputError(
            f"keep: {folder} is unfinished, or its allocation.csv was edited. Run its command "
            "again to restore it. Changes by hand belong in an `assigned` table."
        )
    if request.config["compare"]:
        raise InputError("compare is for a first round; leave it out beside keep=.")
    settings = kept.manifest["settings"]
    inherited = {key: settings[key] for key in INHERITED if key not in request.named}
    config = request.config | inherited
    config["output"] = path(config, "output") or f"{str(folder).rstrip('/')}-next"
    if folder.contains(Folder(config["output"])):
        raise InputError(
            f"output lies in {folder}, which a later round never changes. Choose another."
        )
    seats = kept.table("allocation.csv").drop(columns="price")
    return request._replace(config=config, named=request.named | {*inherited}), seats


def _name(config: dict[str, Any]) -> str:
    tables = path(config, "input")
    return str(config["university"]) if tables is None else Path(tables).absolute().stem


def _output(config: dict[str, Any]) -> str:
    default = f"results/allocation-{_name(config)}-{config['mechanism']}-{config['seed']}"
    return path(config, "output") or default


def _read(
    config: dict[str, Any], earlier: TermFolder | None, kept: pd.DataFrame | None
) -> ReadTerm:
    options = build(ReadOptions, config)
    if (tables := path(config, "input")) is not None:
        return read_term(tables, options, config["max_courses"], kept)
    about = earlier.manifest.get("university", {}) if earlier else {}
    # A folder goes on with its own copy, even if a later release has rebuilt that stand-in.
    if earlier and about.get("synthetic") and about.get("name") == config["university"]:
        with suppress(ValueError):
            if earlier.input.term.fingerprint() == earlier.manifest["settings"]["input"]:
                return earlier.input
    university, model = standin(config["university"])
    return read_term(
        university_tables(university, MarketSampler(university, model).draw(0)), options
    )


def _allocate(request: Request, kept: pd.DataFrame | None) -> None:
    config = request.config
    folder, only_check = Folder(_output(config)), flag(config, "check")
    earlier = None if only_check else TermFolder.earlier(folder)
    if earlier:  # it keeps the draw and the rules that it was made with
        stored = earlier.manifest["settings"]
        config = config | {
            key: stored[key]
            for key in ("lottery", "ties", "contested_envy")
            if key not in request.named
        }
    settings, seed = build(TermSettings, config), config["seed"]
    check_whole("seed", seed, 0)
    check_whole("compare", config["compare"], 0, 100_000)
    name = settings.mechanism(config["mechanism"]).name
    benchmark = settings.mechanism(config["benchmark"], "benchmark").name
    rivals = [settings.mechanism(own).name for own in as_list("mechanisms", config["mechanisms"])]
    term, tables, reading = _read(config, earlier, kept)
    is_standin = not config["input"]
    source = StatedSource(term, settings.max_courses, _name(config), tables, is_standin, reading)
    understood = describe_university(source.describe()), *reading.lines()
    measures = earlier.manifest["measures"] if earlier else MEASURES.keys()
    allocator = Allocator(source, settings, measures, kept)
    allocator.mechanism(name)
    if only_check:
        show(*understood)
        show("\nThe tables can be allocated. Nothing was written; to go on, leave out check=true.")
        return
    with folder.claimed():
        earlier = TermFolder.earlier(folder)  # again, now that nobody else can write to it
        output = TermFolder.prepare(folder, allocator, name, seed, for_the_record(config))
        comparison: EstimateTable | None
        with progress_display() as progress:
            progress(stage := "Allocating (a first run also compiles)", 0, 1)
            if (result := _stored_result(earlier, allocator)) is None:
                with solver_progress():
                    result = allocator.allocate(name, seed)
                output.write_allocation(allocator, result)
            else:
                output.write({})
            progress(stage, 1, 1)
            show(*beyond_the_bound(result._allocation), *understood)
            if config["compare"]:
                seeds = range(seed, seed + config["compare"])
                metrics = allocator.compare(list(dict.fromkeys(rivals)), benchmark, seeds, progress)
                comparison = comparison_table(metrics)
                output.write(
                    {
                        BY_LOTTERY: to_csv(metrics),
                        COMPARISON: as_csv(comparison, benchmark=benchmark),
                    }
                )
                _show_comparison(comparison.title, metrics, benchmark)
            else:
                comparison = _earlier_comparison(output)
        folder.write(PAGE, allocation_page(allocator.source, result, comparison, output.manifest))
    _conclude(result, folder)


def _stored_result(earlier: TermFolder | None, allocator: Allocator) -> AllocatedTerm | None:
    """A whole allocation stands, though this release's search might end at another equilibrium."""
    if earlier is None or not earlier.is_whole():
        return None
    with suppress(KeyError, TypeError, ValueError):
        if (seating := restore(earlier, allocator)).checked.passed:
            result = allocator.result(seating)
            result.summary.update(earlier.summary())
            return result
    log.warning(f"The allocation in {earlier.folder} fails its audit, and is made again.")
    return None


def _earlier_comparison(output: TermFolder) -> EstimateTable | None:
    """An earlier run's, on the same input and settings."""
    if {BY_LOTTERY, COMPARISON} & set(output.changed_files()):
        log.warning(f"The comparison in {output.folder} is damaged. compare= makes it again.")
    elif (data := output.folder.read_if_there(BY_LOTTERY)) is not None:
        with suppress(ValueError, KeyError):
            metrics = pd.read_csv(BytesIO(data))
            # Version 1 knew no other benchmark.
            return comparison_table(
                metrics.assign(benchmark=metrics.get("benchmark", "rsd_actual"))
            )
    return None


def _show_comparison(title: str, metrics: pd.DataFrame, benchmark: str) -> None:
    overall = metrics[metrics["year"].isna()].groupby(["mechanism", "metric"])["value"].mean()
    means: dict[str, Any] = {own: overall[own].to_dict() for own in metrics["mechanism"].unique()}
    show("", means_table(title, means, benchmark))


def _conclude(result: AllocatedTerm, folder: Folder) -> None:
    summary = result.summary
    cleared = " The market cleared exactly." if summary.get("exact") else ""
    show(
        f"\n{label(result.mechanism)} allocated {len(result.allocation):,} seats in "
        f"{summary['solve_seconds']:.2f} s, and passed all {len(result.checks)} checks of the "
        f"audit.{cleared}",
        f"{summary['envy_pct']:.1f}% of students envy someone of no higher priority, and "
        f"{summary['priority_violation_pct']:.1f}% have a priority violation.",
        *headlines(result),
        *(f"Note: {caveat}" for caveat in result.caveats),
        f"Results are in {folder}",
        "\nNext:",
        f"  open {folder.place(PAGE)}",
        f"  {command_line('verify', f'input={folder}')}",
    )
