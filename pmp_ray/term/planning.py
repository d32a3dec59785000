"""From a request to one round of a term: its folder, its tables, and what it inherits."""

from contextlib import suppress
from typing import NamedTuple

from pmp_ray.engine.cautions import need_tests
from pmp_ray.engine.choose_source import data_name
from pmp_ray.engine.custom.kinds import MECHANISM, PRIORITY
from pmp_ray.engine.settings import Settings
from pmp_ray.errors import InputError
from pmp_ray.measures.metrics import MEASURES
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.settings.effects import warn_of_idle_settings
from pmp_ray.settings.request import Request
from pmp_ray.standin import standin
from pmp_ray.storage.folder import Folder
from pmp_ray.tables.build.export import university_tables
from pmp_ray.tables.build.read_term import ReadTerm, read_term
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.term.allocate import Allocator, TermChoices
from pmp_ray.term.folder import SUMMARY, TermFolder
from pmp_ray.term.handover import EarlierRound, read_later_round, still_cancelled
from pmp_ray.university.markets import MarketSampler

# A folder keeps the draw and the rules that it was made with.
_KEPT_BY_A_FOLDER = ("lottery", "ties", "contested_envy", "rsd_order")
_KEPT_BY_A_LATER_ROUND = (
    "lottery",
    "ties",
    "contested_envy",
    "mechanism",
    "seed",
    "priority",
    "max_courses",
    "max_budget_shift",
    "budget_spread",
)


class Round(NamedTuple):
    """A round that is ready to be allocated."""

    request: Request  # with all that it inherited
    folder: Folder
    allocator: Allocator
    rivals: list[Mechanism]  # for its comparison


def plan_round(request: Request) -> Round:
    """Read and check all that the request names. Nothing is written."""
    kept = _earlier_round(request)
    earlier = None
    folder = _output(request, kept)
    existing = TermFolder.earlier(folder)
    if existing is not None:
        request = request.inheriting(existing.manifest["settings"], _KEPT_BY_A_FOLDER)
    if kept is not None:
        request = request.inheriting(kept.manifest["settings"], _KEPT_BY_A_LATER_ROUND)
        _refuse_what_cannot_be_inherited(request, kept)
        earlier = _handed_over(kept)
    choices = request.options(TermChoices)
    settings = request.options(Settings)
    read = _read(request, existing, earlier)
    allocator = Allocator(
        read,
        choices,
        settings,
        name=data_name(request),
        synthetic=request["input"] is None,
        earlier=None if earlier is None else earlier.seats,
        closed=() if earlier is None else still_cancelled(earlier, read.term),
        measures=MEASURES.keys() if existing is None else existing.manifest["measures"],
    )
    rivals = [allocator.mechanism(name, "mechanisms") for name in request.listed("mechanisms")]
    warn_of_idle(request, allocator, rivals)
    if request["check"]:
        TermFolder.prepare(folder, allocator, {})  # it refuses a folder with another allocation
    return Round(request, folder, allocator, rivals)


def warn_of_idle(request: Request, allocator: Allocator, rivals: list[Mechanism]) -> None:
    """Warn of the settings and functions that this round has no use for."""
    engine = allocator.engine
    running = [allocator.chosen]
    benchmark = allocator.mechanism(request["benchmark"], "benchmark")
    if request["compare"]:
        running += [benchmark, *rivals]
    elif request["custom_measure"]:
        running.append(benchmark)
    warn_of_idle_settings(request, need_tests(engine, running, [allocator.cell]))
    engine.functions.warn_of_unused()


def _earlier_round(request: Request) -> TermFolder | None:
    """The folder that `keep=` names, if it is fit to start from."""
    if request["keep"] is None:
        return None
    kept = TermFolder.open(Folder(request["keep"]))
    if not kept.folder.exists(SUMMARY) or "allocation.csv" in kept.changed_files():
        raise InputError(
            f"keep: {kept.folder} is unfinished, or its allocation.csv was edited. Run its command "
            "again to restore it. Changes by hand belong in an `assigned` table."
        )
    if request["compare"]:
        raise InputError("compare is for a first round; leave it out beside keep=.")
    is_synthetic = kept.manifest.get("university", {}).get("synthetic")
    if request["input"] is None and not is_synthetic:
        raise InputError(
            f"input is missing. A later round needs this round's tables: add input=DIR beside "
            f"keep={kept.folder}."
        )
    return kept


def _handed_over(kept: TermFolder) -> EarlierRound:
    """What the earlier round's folder holds for the next."""
    seats = kept.table("allocation.csv").drop(columns="price")
    cancelled = kept.summary().get("cancelled", [])
    with suppress(ValueError):
        if kept.input.term.fingerprint() == kept.manifest["settings"]["input"]:
            return EarlierRound(seats, cancelled, kept.input.term, kept.input.tables)
    return EarlierRound(seats, cancelled, None, {})


def _refuse_what_cannot_be_inherited(request: Request, kept: TermFolder) -> None:
    """Refuse a later round on the user's own mechanism, or without her earlier priority rule."""
    if MECHANISM.key(str(request["mechanism"])) in kept.manifest["settings"]:
        raise InputError(
            f"keep: {kept.folder} was made by your own mechanism, which might take a seat from its "
            "holder. For a later round add mechanism=pmp or mechanism=da."
        )
    name = str(request["priority"])
    key = PRIORITY.key(name)
    if key in kept.manifest["settings"] and name not in request["custom_priority"]:
        raise InputError(
            f"{key} is missing: it gave the priorities in {kept.folder}. A folder's code is never "
            f"run unasked, so add +{key}._target_=… as before."
        )


def _output(request: Request, kept: TermFolder | None) -> Folder:
    """The round's folder. That of a later round may not lie within the earlier round's."""
    if kept is None:
        name = f"allocation-{data_name(request)}-{request['mechanism']}-{request['seed']}"
        return Folder(request["output"] or f"results/{name}")
    folder = Folder(request["output"] or f"{str(kept.folder).rstrip('/')}-next")
    if kept.folder.contains(folder):
        raise InputError(
            f"output lies in {kept.folder}, which a later round never changes. Choose another."
        )
    return folder


def _read(request: Request, existing: TermFolder | None, earlier: EarlierRound | None) -> ReadTerm:
    """Read the term: from `input`, from the folder's copy of a stand-in, or from a stand-in."""
    options = ReadOptions.of(request)
    if request["input"] is not None and earlier is not None:
        return read_later_round(request, earlier, is_forms_chosen="forms" in request.named)
    if request["input"] is not None:
        return read_term(request["input"], options, request["max_courses"])
    about = existing.manifest.get("university", {}) if existing else {}
    # A folder goes on with its own copy, even if a later release has rebuilt that stand-in.
    if existing and about.get("synthetic") and about.get("name") == request["university"]:
        with suppress(ValueError):
            if existing.input.term.fingerprint() == existing.manifest["settings"]["input"]:
                return existing.input
    university, model = standin(request["university"])
    market = MarketSampler(university, model).draw(0)
    return read_term(university_tables(university, market), options)
