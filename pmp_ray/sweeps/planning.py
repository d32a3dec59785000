"""From requests to sweeps: axes become cells, and each output gets one sweep."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from pmp_ray.engine.cautions import custom_priority_note, need_tests
from pmp_ray.engine.cell import AXES, DEFAULTS, WITHOUT_MODEL, Cell
from pmp_ray.engine.choose_source import data_name
from pmp_ray.engine.engine import Engine, Job
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import StatedSource
from pmp_ray.engine.strategic_notes import no_strategy
from pmp_ray.errors import InputError
from pmp_ray.market.priorities import STRUCTURES
from pmp_ray.mechanisms.caveats import budget_spread_caveat
from pmp_ray.mechanisms.registry import ADDED_LATER, Promise
from pmp_ray.settings.declare import Need
from pmp_ray.settings.effects import warn_of_idle_settings
from pmp_ray.settings.request import Request
from pmp_ray.standin import ensemble
from pmp_ray.storage.folder import Folder
from pmp_ray.sweeps.continuing import load_functions_of, ranks_for, settings_for, source_for
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Study
from pmp_ray.sweeps.sweep import Sweep

# How to run one job of a request again, given its output folder.
Reproduce = Callable[[Request, str, Job], str]
# Requests that differ only in these can share a folder.
_OF_A_STUDY = (*AXES, "one_at_a_time", "seeds", "first_seed", "mechanisms", "include")

log = logging.getLogger(__name__)


def sweeps_by_output(requests: list[Request], reproduce: Reproduce) -> dict[str, Sweep]:
    """One sweep for each folder. Its requests are merged, so that no cell is computed twice."""
    by_output: dict[str, list[Request]] = {}
    for request in requests:
        by_output.setdefault(_output(request), []).append(request)
    return {output: _sweep(output, merged, reproduce) for output, merged in by_output.items()}


def notes(sweep: Sweep) -> Iterator[str]:
    """What the user should know before the work starts."""
    if sweep.engine.conventions.readings:
        yield sweep.engine.conventions.notice
    for name in dict.fromkeys(study.cell.priority for study in sweep.studies):
        if name in sweep.engine.settings.custom_priority:
            yield custom_priority_note(name)
    strategic = [study for study in sweep.studies if study.cell.strategic_share]
    if strategic:
        settings = sweep.engine.settings
        yield from no_strategy(sorted(_mechanism_names(settings, strategic)), settings.custom)
    for spread in dict.fromkeys(study.cell.budget_spread for study in sweep.studies):
        if spread is not None:
            yield from budget_spread_caveat(spread, sweep.engine.source.largest_schedule)


def _sweep(output: str, requests: list[Request], reproduce: Reproduce) -> Sweep:
    """The one sweep of these requests, which goes on from what the folder already holds."""
    first = requests[0]
    for request in requests[1:]:
        _refuse_mixture(output, first, request)
    earlier = SweepFolder.earlier(Folder(output))
    settings = settings_for(first, earlier)
    source = source_for(first, settings, earlier)
    if earlier is None:
        engine = Engine(source, settings)
    else:
        source = earlier.drawing_as_before(source)
        ranks = ranks_for(first, settings, earlier)
        engine = Engine(source, settings, earlier.measures, ranks, conventions=earlier.readings)
    studies = []
    for request in requests:
        mechanisms = _mechanisms(request, engine)
        for pooled in _cells(request, engine):
            for cell in engine.in_each_university(pooled):
                studies.append(Study(cell, mechanisms, request["seeds"], request["first_seed"]))
    if earlier is not None:
        _refuse_namesakes(earlier, settings, studies)
        load_functions_of(earlier, engine)
    _warn_of_idle_settings(requests, engine, studies)
    record = {"experiment": first.experiment, **first.with_values(output=output).for_the_record()}
    return Sweep(engine, list(dict.fromkeys(studies)), record, partial(reproduce, first, output))


def _warn_of_idle_settings(requests: list[Request], engine: Engine, studies: list[Study]) -> None:
    """Warn of settings that have no effect. The requests of one folder count as one run."""
    names = _mechanism_names(engine.settings, studies)
    tests = need_tests(engine, map(engine.mechanism, names), [study.cell for study in studies])
    several = {Need.SEVERAL_AXES: lambda: any(map(_varies_several_numbers, requests))}
    # With the settings that it took over from its folder.
    request = requests[0].with_values(misreport_students=engine.settings.misreport_students)
    warn_of_idle_settings(request, {**tests, **several})
    engine.functions.warn_of_unused()
    is_replaced = any(
        name in STRUCTURES for request in requests for name in request.listed("priority")
    )
    if engine.source.has_own_priorities and is_replaced:
        log.warning("The priorities table is used in place of priority=.")


def _varies_several_numbers(request: Request) -> bool:
    """Whether two or more numeric axes take several values."""
    numeric = [name for name, axis in AXES.items() if axis.words is None]
    return sum(len(request.listed(name)) > 1 for name in numeric) > 1


def _output(request: Request) -> str:
    """The request's folder. By default, each experiment on each set of data has its own."""
    if request["output"] is not None:
        return str(request["output"])
    words = [request.experiment or "sweep"]
    is_replication = request.experiment == "replication"
    usual_university = ensemble.NAME if is_replication else "paper"
    usual_conventions = "inferred" if is_replication else "text"
    if request["input"] is not None and request["model"] is not None:
        words.append("own")
    elif request["input"] is not None or request["university"] != usual_university:
        words.append(data_name(request))
    if request["conventions"] != usual_conventions:
        words.append(request["conventions"])
    return f"results/{'-'.join(words)}"


def _mechanisms(request: Request, engine: Engine) -> tuple[str, ...]:
    """The full names of the mechanisms to run.

    One that cannot honour the schedule rules is left out, or refused if the user asked for it.
    """
    settings = engine.settings
    names = [settings.full_name(name) for name in request.listed("mechanisms")]
    benchmark = engine.mechanism(settings.benchmark)
    # The audit runs no solver and no custom code, so it needs such a benchmark to be stored.
    if benchmark.pricing is not None or benchmark.name in settings.custom:
        names.append(benchmark.name)
    # A benchmark that students play must have its regret measured too.
    if benchmark.promises & Promise.WORTH_GAMING and any(request.listed("strategic_share")):
        names.append(benchmark.name)
    unable = {name for name in {*names, benchmark.name} if not engine.mechanism(name).honours_rules}
    if unable and engine.source.has_rules:
        key = "benchmark" if benchmark.name in unable else "mechanisms"
        if key in request.typed:
            raise InputError(
                f"{key}: {', '.join(sorted(unable))} cannot honour this input's schedule rules "
                "(sections, clashes, credits and the like). Leave it out."
            )
        names = [name for name in names if name not in unable]
    return tuple(dict.fromkeys(names))


def _mechanism_names(settings: Settings, studies: Iterable[Study]) -> set[str]:
    """The benchmark, and every mechanism of these studies."""
    return {settings.benchmark, *(name for study in studies for name in study.mechanisms)}


def _refuse_namesakes(earlier: SweepFolder, settings: Settings, studies: list[Study]) -> None:
    """Refuse to let one name mean both the user's mechanism and a built-in one in a folder."""
    stored = _mechanism_names(settings, earlier.studies)
    asked = _mechanism_names(settings, studies)
    for name in ADDED_LATER:
        is_custom = name in settings.custom
        if name in stored and (is_custom or name in asked) and earlier.is_custom(name) != is_custom:
            held = "the built-in one" if is_custom else "your own"
            remedy = f"Leave out custom.{name}" if is_custom else f"Add +custom.{name} as before"
            raise InputError(
                f"{name}: in {earlier.folder} that mechanism is {held}. {remedy}, or choose "
                "another output=."
            )


def _cells(request: Request, engine: Engine) -> list[Cell]:
    """A cell for each combination of the axes' values, or only those of `one_at_a_time`."""
    if isinstance(engine.source, StatedSource):
        for key in *WITHOUT_MODEL, "choice_rule":
            if key in request.named and request[key] is not None:
                raise InputError(
                    f"{key} belongs to a utility model, and these preferences are stated. Leave "
                    "it out, or fit a model with `calibrate` and add model=."
                )
    combinations = itertools.product(*(request.listed(axis) for axis in AXES))
    cells = [engine.cell(**dict(zip(AXES, values, strict=True))) for values in combinations]
    return _one_at_a_time(cells) if request["one_at_a_time"] else cells


def _one_at_a_time(cells: list[Cell]) -> list[Cell]:
    """The cells in which at most one numeric axis is away from its centre.

    An axis's centre is its default if that is among its values, and else its first value.
    """
    centre = {}
    for axis in (name for name in AXES if AXES[name].words is None):
        values = [getattr(cell, axis) for cell in cells]
        centre[axis] = DEFAULTS[axis] if DEFAULTS[axis] in values else values[0]
    return [
        cell
        for cell in cells
        if sum(getattr(cell, axis) != value for axis, value in centre.items()) <= 1
    ]


def _refuse_mixture(output: str, first: Request, other: Request) -> None:
    """Refuse two requests for one folder that differ in a setting that its results must share."""
    for key in other.values.keys() - set(_OF_A_STUDY):
        if other[key] is not first[key] and other[key] != first[key]:
            raise InputError(
                f"{key} takes several values, but all results would go to {output}. "
                f"Give each a folder: 'output=results/${{{key}}}'."
            )
