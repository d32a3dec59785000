"""Where a sweep's markets come from: its tables, a stand-in, or the folder that it continues."""

import logging
from pathlib import Path

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import build, load_model, path
from pmp_ray.cli.terminal import command_line
from pmp_ray.errors import InputError
from pmp_ray.standin import standin
from pmp_ray.sweeps.folder import SweepFolder
from pmp_ray.sweeps.plan import Settings
from pmp_ray.sweeps.sources import ModelSource, Source, StatedSource
from pmp_ray.tables.files import table_names
from pmp_ray.tables.read_term import read_term
from pmp_ray.tables.read_university import read_university
from pmp_ray.tables.schema import ReadOptions

log = logging.getLogger(__name__)


def source_of(request: Request, settings: Settings, earlier: SweepFolder | None) -> Source:
    config = request.config
    tables, model_file = path(config, "input"), path(config, "model")
    if tables is not None and "university" in request.named:
        log.warning("university= names a stand-in, and has no effect beside input=.")
    if tables is not None and model_file is None:
        return _stated(tables, build(ReadOptions, config), settings)
    if tables is not None:
        university, _ = read_university(tables, build(ReadOptions, config))
    else:
        source = _stored_or_standin(request, settings, earlier)
        if model_file is None:
            return source
        if isinstance(source, StatedSource):
            raise InputError(
                "model: the output folder sweeps stated preferences, which need no model. Leave "
                "out model=, or choose another output=."
            )
        university = source.university
    assert model_file is not None
    # A sweep over sizes that includes the fitted one is a robustness check, not a slip.
    used_with = {**settings.flat(), "choice_set_size": config["choice_set_size"]}
    model = load_model(model_file, university, used_with)
    return ModelSource(university, model, settings.max_courses, settings.choice_rule)


def _stored_or_standin(request: Request, settings: Settings, earlier: SweepFolder | None) -> Source:
    """A folder goes on with its own copy, even if a later release has rebuilt that stand-in."""
    name = request.config["university"]
    is_same = earlier and earlier.university["synthetic"] and earlier.university["name"] == name
    if earlier is not None and (is_same or "university" not in request.named):
        try:
            return earlier.source(settings)
        except InputError:
            if not is_same:  # otherwise the stand-in can restore the copy, if it is still the same
                raise
    return ModelSource(*standin(name), settings.max_courses, settings.choice_rule)


def _stated(tables: str, options: ReadOptions, settings: Settings) -> StatedSource:
    present = table_names(tables)
    calibrate = f"`{command_line('calibrate', f'input={tables}', 'output=fit')}`"
    if "enrollments" in present and "preferences" not in present:
        raise InputError(
            f"model is missing: enrolments need a fitted model. Run {calibrate}, then add "
            "model=fit. Or add a preferences table, to sweep what students have stated."
        )
    if "enrollments" in present:
        log.warning(
            "With no model=, the stated preferences are swept and the enrolments are not used. "
            f"To sweep a model of those, run {calibrate}, then add model=fit."
        )
    term, understood = read_term(tables, options)
    return StatedSource(term, settings.max_courses, Path(tables).absolute().stem, understood)
