"""From composed configurations to sweeps: axes become cells, and each output gets one sweep."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import about_model, as_list, build, flag, for_the_record, path
from pmp_ray.cli.sweep_source import source_of
from pmp_ray.cli.terminal import command_line
from pmp_ray.errors import InputError
from pmp_ray.mechanisms.caveats import budget_spread_caveat
from pmp_ray.mechanisms.registry import ADDED_LATER
from pmp_ray.runtime.folder import Folder
from pmp_ray.sweeps.cell import AXES, DEFAULTS, OWN_PRIORITIES, WITHOUT_MODEL, Cell
from pmp_ray.sweeps.conventions import INFERRED
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Job, Settings, Study
from pmp_ray.sweeps.sources import Source, StatedSource
from pmp_ray.sweeps.sweep import Sweep

_OF_A_STUDY = (*AXES, "one_at_a_time", "seeds", "first_seed", "mechanisms", "include")

log = logging.getLogger(__name__)


def sweeps_by_output(requests: list[Request]) -> dict[str, Sweep]:
    """Requests for the same folder are merged, so that no cell is computed twice."""
    by_output: dict[str, list[Request]] = {}
    for request in requests:
        by_output.setdefault(_output(request), []).append(request)
    return {output: _sweep(output, own) for output, own in by_output.items()}


def notes(sweep: Sweep) -> Iterator[str]:
    """What the user should know before the work starts."""
    if sweep.settings.conventions == "inferred":
        yield INFERRED
    for spread in dict.fromkeys(study.cell.budget_spread for study in sweep.studies):
        if spread is not None:
            yield from budget_spread_caveat(spread, sweep.source.largest_schedule)


def _sweep(output: str, requests: list[Request]) -> Sweep:
    first = requests[0]
    for request in requests[1:]:
        _refuse_mixture(output, first.config, request.config)
    earlier = SweepFolder.earlier(Folder(output))
    settings = _settings(first, earlier)
    source = source_of(first, settings, earlier)
    if source.has_own_priorities:
        log.warning("The priorities table is used in place of priority=.")
    studies = [
        Study(cell, mechanisms, request.config["seeds"], request.config["first_seed"])
        for request in requests
        for mechanisms in [_mechanisms(request, settings, source)]
        for cell in _cells(request, source)
    ]
    if earlier is not None:
        _refuse_namesakes(earlier, settings, studies)
    record = for_the_record({"experiment": first.experiment, **first.config, "output": output})
    reproduce = partial(_reproduce, first, output)
    return Sweep(source, list(dict.fromkeys(studies)), settings, record, reproduce)


def _output(request: Request) -> str:
    """By default each experiment on each university, or each term, has a folder of its own."""
    name = request.config["university"]
    if (tables := path(request.config, "input")) is not None:
        name = "own" if request.config["model"] else Path(tables).absolute().stem
    suffix = "" if name == "paper" and tables is None else f"-{name}"
    suffix += "-inferred" * (request.config["conventions"] == "inferred")
    return path(request.config, "output") or f"results/{request.experiment or 'sweep'}{suffix}"


def _settings(request: Request, earlier: SweepFolder | None) -> Settings:
    """A folder goes on with its own, but for those that the command names.

    A new one takes its choice rule from the model.
    """
    stored = {} if earlier is None else earlier.flat_settings
    if earlier is None and (model := path(request.config, "model")) is not None:
        fitted_with = about_model(model, "fitted_with")
        stored = {"choice_rule": fitted_with.get("choice_rule", Settings.choice_rule)}
    kept = {key: stored[key] for key in stored.keys() - request.named - {"custom"}}
    settings = build(Settings, request.config | kept)
    name = str(settings.benchmark)
    if earlier is not None and earlier.is_custom(name) and name not in settings.custom:
        raise InputError(
            f"custom.{name} is missing: it is the benchmark of {earlier.folder}. A folder's "
            f"code is never run unasked, so add +custom.{name}._target_=… as before."
        )
    return replace(settings, benchmark=settings.full_name(settings.benchmark, "benchmark"))


def _mechanisms(request: Request, settings: Settings, source: Source) -> tuple[str, ...]:
    names = list(map(settings.full_name, as_list("mechanisms", request.config["mechanisms"])))
    benchmark = settings.mechanism(settings.benchmark)
    # The audit runs no solver and no custom code, so it needs such a benchmark to be stored.
    if benchmark.pricing is not None or benchmark.name in settings.custom:
        names.append(benchmark.name)
    unable = {
        name for name in {*names, benchmark.name} if not settings.mechanism(name).honours_rules
    }
    if unable and source.has_rules:
        key = "benchmark" if benchmark.name in unable else "mechanisms"
        if key in request.typed:
            raise InputError(
                f"{key}: {', '.join(sorted(unable))} cannot honour this input's schedule rules "
                "(sections, clashes, credits and the like). Leave it out."
            )
        names = [name for name in names if name not in unable]
    return tuple(dict.fromkeys(names))


def _refuse_namesakes(earlier: SweepFolder, settings: Settings, studies: list[Study]) -> None:
    """Within one folder, a name is either the user's mechanism or the built-in one."""
    stored, asked = (
        {settings.benchmark, *(name for study in own for name in study.mechanisms)}
        for own in (earlier.studies, studies)
    )
    for name in ADDED_LATER:
        is_custom = name in settings.custom
        if name in stored and (is_custom or name in asked) and earlier.is_custom(name) != is_custom:
            held = "the built-in one" if is_custom else "your own"
            remedy = f"Leave out custom.{name}" if is_custom else f"Add +custom.{name} as before"
            raise InputError(
                f"{name}: in {earlier.folder} that mechanism is {held}. {remedy}, or choose "
                "another output=."
            )


def _cells(request: Request, source: Source) -> list[Cell]:
    values = {axis: as_list(axis, request.config[axis]) for axis in AXES}
    if isinstance(source, StatedSource):
        for key in *WITHOUT_MODEL, "choice_rule":
            if key in request.named and request.config[key] is not None:
                raise InputError(
                    f"{key} belongs to a utility model, and these preferences are stated. Leave "
                    "it out, or fit a model with `calibrate` and add model=."
                )
        values |= {axis: [None] for axis in WITHOUT_MODEL}
    else:
        for axis in WITHOUT_MODEL:
            if None in values[axis]:
                raise InputError(f"{axis} is null, but a utility model needs it. Give a number.")
    cells = [
        Cell(*combination).plain(source.largest_schedule)
        for combination in itertools.product(*values.values())
    ]
    if source.has_own_priorities:
        cells = [replace(cell, priority=OWN_PRIORITIES) for cell in cells]
    elif OWN_PRIORITIES in values["priority"]:
        raise InputError(f"priority={OWN_PRIORITIES} needs a priorities table in input=.")
    return _one_at_a_time(cells) if flag(request.config, "one_at_a_time") else cells


def _one_at_a_time(cells: list[Cell]) -> list[Cell]:
    """Each numeric axis moves alone: away from its default, or else from its own first value."""
    centre = {}
    for axis in (name for name in AXES if AXES[name].words is None):
        values = [getattr(cell, axis) for cell in cells]
        centre[axis] = DEFAULTS[axis] if DEFAULTS[axis] in values else values[0]
    return [
        cell
        for cell in cells
        if sum(getattr(cell, axis) != value for axis, value in centre.items()) <= 1
    ]


def _refuse_mixture(output: str, first: dict[str, Any], config: dict[str, Any]) -> None:
    for key in config.keys() - set(_OF_A_STUDY):
        if config[key] != first[key]:
            raise InputError(
                f"{key} takes several values, but all results would go to {output}. "
                f"Give each a folder: 'output=results/${{{key}}}'."
            )


def _reproduce(request: Request, output: str, job: Job) -> str:
    own = {
        **{axis: "null" if value is None else value for axis, value in vars(job.cell).items()},
        "first_seed": job.seed,
        "seeds": 1,
        "mechanisms": f"[{','.join(job.mechanisms)}]",
        "output": output,
        "in_process": "true",
    }
    kept = [override for override in request.overrides if override.partition("=")[0] not in own]
    return command_line("sweep", *kept, *(f"{key}={value}" for key, value in own.items()))
