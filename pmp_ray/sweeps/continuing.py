"""What a sweep takes over from the folder that it continues: its settings and its data."""

import logging
from dataclasses import fields

from pmp_ray.arrays import Ints
from pmp_ray.engine.choose_source import (
    choose_sweep_source,
    under_fitted_model,
    with_choice_rule_of_model,
)
from pmp_ray.engine.custom.kinds import SCENARIO
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.ensemble import EnsembleSource
from pmp_ray.engine.rsd_order import stored_ranks
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import Source, StatedSource
from pmp_ray.errors import InputError
from pmp_ray.settings.request import Request
from pmp_ray.standin import FITTED_TO_PRICES, standin_name
from pmp_ray.sweeps.folder import SweepFolder

log = logging.getLogger(__name__)


def settings_for(request: Request, earlier: SweepFolder | None) -> Settings:
    """The folder's settings, but for those that the request names."""
    if earlier is None:
        return with_choice_rule_of_model(request).options(Settings)
    names = [setting.name for setting in fields(Settings)]
    request = request.inheriting(earlier.flat_settings, names)
    benchmark = str(request["benchmark"])
    if earlier.is_custom(benchmark) and benchmark not in request["custom"]:
        raise InputError(
            f"custom.{benchmark} is missing: it is the benchmark of {earlier.folder}. A folder's "
            f"code is never run unasked, so add +custom.{benchmark}._target_=… as before."
        )
    return request.options(Settings)


def ranks_for(request: Request, settings: Settings, earlier: SweepFolder) -> Ints | None:
    """The ranks of `rsd_order` that the folder stores, unless the request names its data."""
    if request["input"] is not None or "university" in request.named:
        return None
    if settings.rsd_order != earlier.flat_settings["rsd_order"]:
        return None
    return stored_ranks(earlier.folder, earlier.flat_settings)


def source_for(request: Request, settings: Settings, earlier: SweepFolder | None) -> Source:
    """The folder's own copy, unless the request names other data.

    So a folder goes on with its stand-in, even if a later release has rebuilt that one.
    """
    if earlier is None or request["input"] is not None:
        return choose_sweep_source(request, settings)
    stored_name = earlier.university["name"] if earlier.university["synthetic"] else None
    if "university" in request.named and request["university"] != stored_name:
        return choose_sweep_source(request, settings)
    if stored_name in FITTED_TO_PRICES and not earlier.manifest["fitted_to_prices"]:
        log.warning(
            f"{earlier.folder} goes on with the stand-in that it stores, which an earlier "
            f"release called `{stored_name}`. For today's, choose another output=."
        )
    try:
        source = earlier.source(settings)
    except InputError:
        if stored_name is None:
            raise
        # The stand-in restores the folder's copy, if it is still the same.
        todays_name = standin_name(earlier.university) or stored_name
        return choose_sweep_source(request.with_values(university=todays_name), settings)
    if request["model"] is None:
        return source
    if isinstance(source, EnsembleSource):
        raise InputError(
            "model: the output folder sweeps the ensemble, whose universities have their own "
            "models. Leave out model=, or choose another output=."
        )
    if isinstance(source, StatedSource):
        raise InputError(
            "model: the output folder sweeps stated preferences, which need no model. Leave "
            "out model=, or choose another output=."
        )
    return under_fitted_model(source.university, request, settings)


def load_functions_of(earlier: SweepFolder, engine: Engine) -> None:
    """Load those of the folder's functions that this run was given, to repair their results."""
    for study in earlier.studies:
        for name in study.mechanisms:
            if name in engine.settings.custom:
                engine.mechanism(name)
        if study.cell.priority in engine.settings.custom_priority:
            engine.priorities(study.cell.priority)
        if study.cell.scenario in engine.settings.custom_scenario:
            engine.functions.get(SCENARIO, study.cell.scenario)
