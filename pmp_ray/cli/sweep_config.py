"""From composed configurations to sweeps: axes become cells, and each output gets one sweep."""

import itertools
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from pmp_ray.cli.entry import Request
from pmp_ray.cli.options import as_list, build, flag, for_the_record, path
from pmp_ray.cli.terminal import command_line
from pmp_ray.errors import InputError
from pmp_ray.experiments.plan import Job, Settings, Study
from pmp_ray.experiments.sweep import Sweep
from pmp_ray.university.markets import Cell
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.standin import standin
from pmp_ray.university.university import University

AXES = ("priority", "choice_set_size", "sigma")
_OF_A_STUDY = (*AXES, "one_at_a_time", "seeds", "first_seed", "mechanisms", "include")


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
    return sweeps


def _inputs(config: dict[str, Any]) -> tuple[University, UtilityModel]:
    return standin(config["university"])


def _output(request: Request) -> str:
    """By default each experiment on each university has a folder of its own."""
    university = "own" if request.config.get("input") else request.config["university"]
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
