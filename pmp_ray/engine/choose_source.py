"""Where markets come from: the user's tables, a stand-in, or the folder that a sweep continues."""

import logging
import shlex
from collections.abc import Mapping
from pathlib import Path

from pmp_ray.engine.ensemble import EnsembleSource
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource, Source, StatedSource
from pmp_ray.errors import InputError, check_choice
from pmp_ray.settings.request import Request
from pmp_ray.standin import SIZES, ensemble, standin, standin_name
from pmp_ray.storage.model_files import about_model, load_model
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.tables.build.read_university import read_university
from pmp_ray.tables.build.reading import Reading
from pmp_ray.tables.files.finding import table_names
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.university.university import University

log = logging.getLogger(__name__)


def data_name(request: Request) -> str:
    """What results call their data: the stand-in, or the input's folder."""
    if request["input"] is None:
        return str(request["university"])
    if isinstance(request["input"], Mapping):
        return "tables"
    return Path(request["input"]).absolute().stem


def with_choice_rule_of_model(request: Request) -> Request:
    """The request with the `choice_rule` that its model was fitted with, unless it names one."""
    if request["model"] is None:
        return request
    return request.inheriting(about_model(request["model"], "fitted_with"), ["choice_rule"])


def choose_source(request: Request, settings: Settings) -> Source:
    """The source that `input`, `model` and `university` name."""
    if request["input"] is not None and request["model"] is None:
        return _stated(request, settings)
    if request["input"] is not None:
        university, _, reading = read_university(request["input"], ReadOptions.of(request))
        return under_fitted_model(university, request, settings, reading)
    name = request["university"]
    if request["model"] is None:
        university, model = standin(name)
        return ModelSource(university, model, settings.max_courses, settings.choice_rule)
    # A model goes with the stand-in that it was fitted to, whatever that was called then.
    fitted_to = about_model(request["model"], "university")
    if "university" not in request.named or fitted_to.get("name") == name:
        name = standin_name(fitted_to) or name
    university, _ = standin(name)
    return under_fitted_model(university, request, settings)


def choose_sweep_source(request: Request, settings: Settings) -> Source:
    """The source of a sweep, which may also be the ensemble."""
    names_other_data = request["input"] is not None or request["model"] is not None
    if request["university"] == ensemble.NAME and not names_other_data:
        return EnsembleSource.of(settings)
    if request["input"] is None:
        check_choice("university", request["university"], [*SIZES, ensemble.NAME])
    return choose_source(request, settings)


def under_fitted_model(
    university: University, request: Request, settings: Settings, reading: Reading | None = None
) -> ModelSource:
    """The university under the model that `model=` names."""
    # A sweep over sizes that includes the fitted one is a robustness check, not a slip.
    used_with = {**settings.flat(), "choice_set_size": request["choice_set_size"]}
    model = load_model(request["model"], university, used_with)
    return ModelSource(university, model, settings.max_courses, settings.choice_rule, reading)


def _stated(request: Request, settings: Settings) -> StatedSource:
    """The source of the preferences that the input states. Enrolments alone are refused."""
    tables = request["input"]
    present = table_names(tables)
    input_argument = shlex.quote(f"input={tables if isinstance(tables, str) else 'DIR'}")
    calibrate_command = f"`python -m pmp_ray.calibrate {input_argument} output=fit`"
    if "enrollments" in present and "preferences" not in present:
        raise InputError(
            f"model is missing: enrolments need a fitted model. Run {calibrate_command}, then add "
            "model=fit. Or add a preferences table, to sweep what students have stated."
        )
    if "enrollments" in present:
        log.warning(
            "With no model=, the stated preferences are swept and the enrolments are not used. "
            f"To sweep a model of those, run {calibrate_command}, then add model=fit."
        )
    read = read_term(tables, ReadOptions.of(request), settings.max_courses)
    return StatedSource.of(read, settings.max_courses, data_name(request))
