"""From composed configurations to sweeps: axes become cells, and each output gets one sweep."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import as_list, build, flag, for_the_record, load_model, path
from pmp_ray.cli.terminal import command_line
from pmp_ray.errors import InputError
from pmp_ray.standin import standin
from pmp_ray.sweeps.cell import Cell
from pmp_ray.sweeps.plan import Job, Settings, Study
from pmp_ray.sweeps.sweep import Sweep
from pmp_ray.tables.read_university import read_university
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.university.markets import OWN_PRIORITIES
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.university import University

AXES = ("priority", "choice_set_size", "sigma")
_OF_A_STUDY = (*AXES, "one_at_a_time", "seeds", "first_seed", "mechanisms", "include")

log = logging.getLogger(__name__)


def sweeps_by_output(requests: list[Request]) -> dict[str, Sweep]:
    """Requests for the same folder are merged, so that no cell is computed twice."""
    sweeps: dict[str, Sweep] = {}
    firsts: dict[str, dict[str, Any]] = {}
    for request in requests:
        config, output = request.config, _output(request)
        settings, studies = build(Settings, config), _studies(config)
        for name in studies[0].mechanisms:
            settings.mechanism(name)
        if output in sweeps:
            _refuse_mixture(output, firsts[output], config)
            sweeps[output] = replace(sweeps[output], studies=[*sweeps[output].studies, *studies])
        else:
            record = for_the_record({"experiment": request.experiment, **config, "output": output})
            reproduce = partial(_reproduce, request, output)
            firsts[output] = config
            sweeps[output] = Sweep(*_inputs(config), studies, settings, record, reproduce)
    return {
        output: replace(sweep, studies=_with_priorities_of(sweep.university, sweep.studies))
        for output, sweep in sweeps.items()
    }


def _inputs(config: dict[str, Any]) -> tuple[University, UtilityModel]:
    tables, model_file = path(config, "input"), path(config, "model")
    if tables is None:
        university, model = standin(config["university"])
    elif model_file is None:
        raise InputError(
            "model is missing: your own tables need a fitted model. Run "
            f"`{command_line('calibrate', f'input={tables}', 'output=fit')}`, then add model=fit."
        )
    else:
        university, _ = read_university(tables, build(ReadOptions, config))
    if model_file is not None:
        used_with = {key: config[key] for key in ("max_courses", "choice_rule")}
        # A sweep over sizes that includes the fitted one is a robustness check, not a slip.
        used_with["choice_set_size"] = config["choice_set_size"]
        model = load_model(model_file, university, used_with)
    return university, model


def _with_priorities_of(university: University, studies: Sequence[Study]) -> list[Study]:
    """The university's own table of priorities replaces every structure."""
    if university.priorities is not None:
        log.warning("The priorities table is used in place of priority=.")
        return [
            replace(study, cell=replace(study.cell, priority=OWN_PRIORITIES)) for study in studies
        ]
    if any(study.cell.priority == OWN_PRIORITIES for study in studies):
        raise InputError(f"priority={OWN_PRIORITIES} needs a priorities table in input=.")
    return list(studies)


def _output(request: Request) -> str:
    """By default each experiment on each university has a folder of its own."""
    university = "own" if request.config["input"] else request.config["university"]
    suffix = "" if university == "paper" else f"-{university}"
    return path(request.config, "output") or f"results/{request.experiment or 'sweep'}{suffix}"


def _studies(config: dict[str, Any]) -> list[Study]:
    axes = [as_list(axis, config[axis]) for axis in AXES]
    cells = [Cell(*values) for values in itertools.product(*axes)]
    if flag(config, "one_at_a_time"):
        # Each axis moves away from the paper's value, or else from its own first value.
        sizes, sigmas, paper = axes[1], axes[2], Cell()
        size = paper.choice_set_size if paper.choice_set_size in sizes else sizes[0]
        sigma = paper.sigma if paper.sigma in sigmas else sigmas[0]
        cells = [cell for cell in cells if cell.choice_set_size == size or cell.sigma == sigma]
    mechanisms = tuple(as_list("mechanisms", config["mechanisms"]))
    return [Study(cell, mechanisms, config["seeds"], config["first_seed"]) for cell in cells]


def _refuse_mixture(output: str, first: dict[str, Any], config: dict[str, Any]) -> None:
    for key in config.keys() - set(_OF_A_STUDY):
        if config[key] != first[key]:
            raise InputError(
                f"{key} takes several values, but all results would go to {output}. "
                f"Give each a folder: 'output=results/${{{key}}}'."
            )


def _reproduce(request: Request, output: str, job: Job) -> str:
    own = {
        **asdict(job.cell),
        "first_seed": job.seed,
        "seeds": 1,
        "mechanisms": f"[{','.join(job.mechanisms)}]",
        "output": output,
        "in_process": "true",
    }
    kept = [override for override in request.overrides if override.partition("=")[0] not in own]
    return command_line("sweep", *kept, *(f"{key}={value}" for key, value in own.items()))
