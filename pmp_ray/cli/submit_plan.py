"""What a submitted job takes to the cluster: its command, its files and its variables."""

import logging
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import cast

from pmp_ray.engine.custom.kinds import KINDS
from pmp_ray.engine.settings import TARGET
from pmp_ray.errors import InputError
from pmp_ray.settings.request import Request
from pmp_ray.tables.files.finding import find_tables
from pmp_ray.tables.files.reading_file import reading_file
from pmp_ray.university.model_file import MODEL_FILE
from pmp_ray.workers.user_files import module_files

# Files on this machine, by their place in the job's folder.
JobFiles = dict[PurePosixPath, Path]

_READ_RESULTS = ("report", "verify")  # their input= is a folder of results, which stays where it is
_OUTSIDE = PurePosixPath("submitted")  # in the job's folder, for what lay outside the working one
_MLFLOW_CLIENT = re.compile(r"MLFLOW_((TRACKING|S3|HTTP_REQUEST)_\w+|EXPERIMENT_NAME|WORKSPACE)")
_ON_THIS_MACHINE = re.compile(r"(sqlite|file):|/|\w+://([^/]*@)?(localhost|127\.[\d.]+|\[::1\])\b")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Submission:
    """All that is sent to the cluster."""

    entrypoint: str  # a line for the head's shell
    tables: JobFiles
    models: JobFiles
    modules: JobFiles
    variables: dict[str, str]

    @property
    def files(self) -> JobFiles:
        return self.tables | self.models | self.modules


def plan_submission(typed: list[str], requests: list[Request]) -> Submission:
    """What must be sent for the `typed` settings, of which `requests` were made."""
    command = requests[0].command
    data: dict[str, JobFiles] = {"input": {}, "model": {}, "truth": {}}
    for key, files in data.items():
        locations = _local_locations(key, requests)
        for location in locations:
            place = _place_in_job(key, location)
            files |= _data_files(key, Path(location).expanduser(), place)
            if place != PurePosixPath(location):
                typed = _with_path(typed, key, place, requests)
    submission = Submission(
        # Ray hands this to a shell. The `ray job submit` of 2.52 would quote it for Windows.
        entrypoint=shlex.join(["python", "-m", f"pmp_ray.{command}", *typed]),
        tables=data["input"],
        models=data["model"] | data["truth"],
        modules=module_files(_targets(requests)),
        variables=_mlflow_variables(requests),
    )
    # A job with files runs in a temporary folder. One without runs where the head was started.
    for problem, remedy in dict.fromkeys(_relative_on_the_head(requests)):
        if submission.files:
            raise InputError(f"{problem}, and this job runs in a temporary folder. {remedy}")
        log.warning(f"{problem}, so it is taken to be in the folder where the head was started.")
    return submission


def _relative_on_the_head(requests: list[Request]) -> Iterator[tuple[str, str]]:
    """Each path that depends on the folder in which the job runs, and what to give instead."""
    for request in requests:
        output = request.values.get("output")
        # A report goes into its input, and an audit writes nothing.
        has_output = output is not None or request.command not in _READ_RESULTS
        if has_output and (output is None or _is_relative(output)):
            given = "is missing" if output is None else f'is "{output}", a relative path'
            yield (
                f"output {given}",
                "The results would be lost with it. Give an absolute path on the head, or a URI "
                "such as 'output=s3://bucket/folder?region=us-east-1'.",
            )
        for key in "input", "model", "truth":
            location = request.values.get(key)
            if location and _is_relative(location) and not Path(location).exists():
                yield (
                    f"{key}: {location} does not exist here",
                    "Give a path on this machine, to have it sent, or an absolute one on the head.",
                )


def _is_relative(location: str) -> bool:
    return not (_is_uri(location) or location.startswith(("/", "~")))


def _local_locations(key: str, requests: list[Request]) -> list[str]:
    """The paths on this machine that `key` names. An absolute one may be the head's instead."""
    if requests[0].command in _READ_RESULTS:
        return []
    local = []
    for location in dict.fromkeys(request.values.get(key) for request in requests):
        if location is None or _is_uri(location):
            continue
        path = Path(location).expanduser()
        if os.path.exists(path):  # noqa: PTH110 (Path's own raises in a folder that is not hers)
            local.append(location)
        elif path.is_absolute():
            log.warning(f"{key}: {location} is not on this machine, so it must be on the head.")
    return local


def _place_in_job(key: str, location: str) -> PurePosixPath:
    """Where the job finds this path. One within the working folder keeps its spelling."""
    path = PurePosixPath(location)
    if path.parts and ".." not in path.parts and not location.startswith(("/", "~")):
        return path
    # Results call their data by the last part of its path.
    return _OUTSIDE / key / Path(location).expanduser().resolve().name


def _data_files(key: str, path: Path, place: PurePosixPath) -> JobFiles:
    """The files that the command will read from this path. Others in a folder stay here."""
    if not path.is_dir():
        beside = reading_file(path)
        has_reading = key == "input" and beside.exists()
        return {place: path, place.with_name(beside.name): beside} if has_reading else {place: path}
    if key == "input":
        loaders = find_tables(path, warn=log.warning).values()
        files = [cast("partial[object]", loader).args[0] for loader in loaders]
        if files and reading_file(path).exists():
            files.append(reading_file(path))
        remedy = "no tables. Give the folder that holds courses.csv and the others"
    else:
        files = list(path.glob(MODEL_FILE))
        remedy = f"no {MODEL_FILE}. Give the output folder of `calibrate`"
    if not files:
        raise InputError(f"{key}: {path} has {remedy}.")
    return {place / file.name: file for file in files}


def _with_path(
    typed: list[str], key: str, place: PurePosixPath, requests: list[Request]
) -> list[str]:
    """The settings, with `key` naming this place in the job's folder."""
    if len({request[key] for request in requests}) > 1:
        raise InputError(
            f"{key} takes several paths, and one lies outside the working folder. Submit from a "
            "folder that holds them all, and give them as relative paths."
        )
    quoted = str(place).replace("'", "\\'")  # or Hydra would sweep over a name with a comma
    others = [argument for argument in typed if argument.partition("=")[0].lstrip("+") != key]
    # Hydra takes its settings only in one unbroken run, so this goes before any flag.
    return [f"{key}='{quoted}'", *others]


def _targets(requests: list[Request]) -> list[str]:
    """The dotted path of each of the user's functions."""
    return [
        str(function[TARGET])
        for request in requests
        for kind in KINDS
        for function in request.values.get(kind.setting, {}).values()
        if isinstance(function, Mapping) and TARGET in function
    ]


def _mlflow_variables(requests: list[Request]) -> dict[str, str]:
    """The variables that tell MLflow's client where to log, and as whom, if the job logs."""
    if not any(request.values.get("tracking") for request in requests):
        return {}
    variables = {
        name: value
        for name, value in sorted(os.environ.items())
        if _MLFLOW_CLIENT.fullmatch(name) and value
    }
    if "MLFLOW_TRACKING_URI" not in variables:
        log.warning(
            "MLFLOW_TRACKING_URI is not set. Unless the head has its own, MLflow's runs go to a "
            "file in the job's folder, and may be lost with it. Name a server, or add "
            "tracking=false."
        )
    for name, value in variables.items():
        if name.endswith(("_URI", "_URL", "_PATH")) and _ON_THIS_MACHINE.match(value):
            log.warning(
                f"{name} names a place on this machine, and the job will look for it on the head. "
                "If that is not meant, name one that the head can reach."
            )
        if re.search(r"\$[{A-Z]", value):
            log.warning(
                f"{name} has a $, which Ray may take for the name of a variable and replace. If "
                "MLflow refuses the job, unset it here and set it on the head."
            )
    return variables


def _is_uri(location: str) -> bool:
    return "://" in location
