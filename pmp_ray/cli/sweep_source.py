"""Where a sweep's markets come from: its tables, a stand-in, or the folder that it continues."""

import logging
from pathlib import Path

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import about_model, build, load_model, optional_input, path
from pmp_ray.cli.terminal import command_line
from pmp_ray.errors import InputError
from pmp_ray.standin import FITTED_TO_PRICES, standin, standin_name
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
    tables, model_file = optional_input(config, request.named), path(config, "model")
    if tables is not None and model_file is None:
        return _stated(tables, build(ReadOptions, config), settings)
    reading = None
    if tables is not None:
        university, _, reading = read_university(tables, build(ReadOptions, config))
    else:
        source = _stored_or_standin(request, settings, earlier, model_file)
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
    return ModelSource(university, model, settings.max_courses, settings.choice_rule, reading)


def _stored_or_standin(
    request: Request, settings: Settings, earlier: SweepFolder | None, model_file: str | None
) -> Source:
    """A folder goes on with its own copy, even if a later release has rebuilt that stand-in."""
    name, is_named = request.config["university"], "university" in request.named
    if earlier is not None:
        stored = earlier.university["name"] if earlier.university["synthetic"] else None
        if stored == name or not is_named:
            if stored in FITTED_TO_PRICES and not earlier.manifest["fitted_to_prices"]:
                log.warning(
                    f"{earlier.folder} goes on with the stand-in that it stores, which an earlier "
                    f"release called `{stored}`. For today's, choose another output=."
                )
            try:
                return earlier.source(settings)
            except InputError:
                if stored is None:  # otherwise the stand-in restores the copy, if it is the same
                    raise
                name = standin_name(earlier.university) or stored
    elif model_file is not None:
        # A model goes with the stand-in that it was fitted to, whatever that was called then.
        fitted = about_model(model_file, "university")
        if not is_named or fitted.get("name") == name:
            name = standin_name(fitted) or name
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
    term, understood, reading = read_term(tables, options, settings.max_courses)
    name = Path(tables).absolute().stem
    return StatedSource(term, settings.max_courses, name, understood, reading=reading)
