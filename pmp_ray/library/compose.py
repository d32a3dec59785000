"""From settings as they are typed, and `conf/`, to requests, through Hydra.

Only a command, or the process that `run_sweep` starts, imports this.
"""

import copy
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pmp_ray.errors import InputError, did_you_mean
from pmp_ray.resources import shipped
from pmp_ray.settings.commands import defaults_of, settings_of
from pmp_ray.settings.request import Request, unknown_key

_MULTIRUN = {"-m", "--multirun"}


def compose(command: str, typed: list[str]) -> list[Request]:
    """The requests that these arguments make. There are none after `--cfg` and the like."""
    ConfigStore.instance().store(f"{command}_settings", defaults_of(command))
    for key in settings_of(command):
        if any(argument.partition("=")[0] == f"--{key}" for argument in typed):
            raise InputError(f"Settings have no dashes: write {key}=VALUE in place of --{key}.")
    as_written = [argument for argument in typed if _is_as_written(command, argument, typed)]
    arguments = _for_hydra(command, [argument for argument in typed if argument not in as_written])
    try:
        requests = _of_one_job(command, arguments) or _through_hydra(command, arguments)
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        raise InputError(_explain(command, str(error))) from None
    has_other_flags = any(argument.startswith("-") for argument in set(arguments) - _MULTIRUN)
    if not requests and not has_other_flags:
        raise InputError("The values to sweep over are empty; give at least one.")
    return [_with_settings_as_written(request, as_written) for request in requests]


def _is_as_written(command: str, argument: str, typed: list[str]) -> bool:
    """Whether it is about a header or a text of the user's, which Hydra's grammar would change.

    Hydra still gets a header in quotes, and headers that a multirun goes through.
    """
    key, has_value, value = argument.partition("=")
    setting, *inner_keys = key.lstrip("+").split(".")
    if not has_value or not key.startswith("+") or setting not in settings_of(command):
        return False
    if setting == "values":
        return len(inner_keys) >= 3
    if setting != "columns" or len(inner_keys) != 2 or value.startswith(("'", '"')):
        return False
    is_swept = bool(_MULTIRUN & set(typed)) and "," in value
    return not is_swept or inner_keys[1] in ("ignore", "choices")


def _with_settings_as_written(request: Request, arguments: list[str]) -> Request:
    """The request with these `columns` and `values` too. Ignored headers add up."""
    settings: dict[str, Any] = {}
    for argument in arguments:
        text = argument.lstrip("+")
        # The text that `values` explains may hold dots and equals signs, and so may a header.
        key, _, value = text.rpartition("=") if text.startswith("values") else text.partition("=")
        setting, *outer_keys, last_key = key.split(".", 3)
        nested = settings.setdefault(setting, copy.deepcopy(request[setting]))
        for outer_key in outer_keys:
            nested = nested.setdefault(outer_key, {})
        earlier = nested.get(last_key)
        is_ignoring = setting == "columns" and last_key == "ignore" and value not in ("", "null")
        if is_ignoring and earlier:
            value = ",".join([*earlier, value] if isinstance(earlier, list) else [earlier, value])
        nested[last_key] = None if value == "null" else value
    return replace(
        request.with_values(**settings),
        typed=request.typed | settings.keys(),
        named=request.named | settings.keys(),
        overrides=(*request.overrides, *arguments),
    )


def _of_one_job(command: str, arguments: list[str]) -> list[Request]:
    """The requests of a command line with no flag and no multirun. Otherwise there are none.

    `hydra.main` gives the same, but composes everything twice, which takes a tenth of a second.
    """
    if any(argument.startswith("-") or "hydra" in argument for argument in arguments):
        return []
    with hydra.initialize_config_dir(str(shipped("conf")), version_base="1.3"):
        config = hydra.compose(command, arguments, return_hydra_config=True)
        if config.hydra.mode == RunMode.MULTIRUN:  # an experiment's file may ask for that
            return []
        HydraConfig.instance().set_config(config)
        settings = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        return list(_requests(command, settings))


def _through_hydra(command: str, arguments: list[str]) -> list[Request]:
    """Let Hydra compose each job that the arguments ask for, and collect their requests."""
    requests: list[Request] = []
    errors: list[Exception] = []

    def collect(config: DictConfig) -> None:
        # Nothing runs inside Hydra's jobs: all are checked first, and then share one Ray.
        try:
            requests.extend(_requests(command, config))
        except (ValueError, HydraException, OmegaConfBaseException) as error:
            errors.append(error)  # raised here, it would come with a line of Hydra's own

    typed = sys.argv
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(HYDRA_FULL_ERROR="1", PMP_RAY_HYDRA_SCRATCH=scratch)
        sys.argv = [typed[0], *arguments]
        try:
            hydra.main(str(shipped("conf")), command, version_base="1.3")(collect)()
        finally:
            sys.argv = typed
    if errors:
        raise errors[0]
    return requests


def _requests(command: str, config: DictConfig) -> Iterator[Request]:
    overrides = list(HydraConfig.get().overrides.task)
    experiment = HydraConfig.get().runtime.choices.get("experiment")
    if experiment is None and any(text.startswith("experiment=") for text in overrides):
        raise InputError("experiment takes one name. To merge several, write include=[a,b].")
    others = [text for text in overrides if not text.startswith(("experiment=", "include="))]
    typed = frozenset(re.split(r"[=.]", text.lstrip("+~"))[0] for text in overrides)
    for part in _included(command, config, others, hands_down="include" not in typed):
        plain: Any = OmegaConf.to_container(part, resolve=True)
        removed = sorted(settings_of(command).keys() - plain.keys())
        if removed:
            raise InputError(f"{removed[0]} cannot be removed with ~; give it a value.")
        yield Request.of(command, plain, typed, experiment, overrides)


def _included(
    command: str, config: DictConfig, overrides: list[str], hands_down: bool = True
) -> Iterator[DictConfig]:
    """The config itself, or else that of each experiment which it includes.

    With `hands_down`, whatever else the config sets holds in those too.
    """
    names = config.get("include")
    if not names:
        yield config
        return
    handed_down = {}
    if hands_down:
        values: Any = OmegaConf.to_container(config, resolve=True)
        defaults = defaults_of(command)
        changed = [key for key in defaults if values.get(key, defaults[key]) != defaults[key]]
        handed_down = {key: values[key] for key in changed if key != "include"}
    for name in names if OmegaConf.is_list(names) else [names]:
        part = hydra.compose(command, [f"experiment='{name}'", *overrides])
        for key, value in handed_down.items():
            part[key] = value
        yield from _included(command, part, overrides)


def _for_hydra(command: str, arguments: list[str]) -> list[str]:
    """Put the arguments in a form that Hydra takes: flags first, and no `experiment=null`."""
    flags = [argument for argument in arguments if argument in _MULTIRUN]
    others = [argument for argument in arguments if argument not in (*_MULTIRUN, "experiment=null")]
    return [*flags, *(_quote_path(command, other, is_swept=bool(flags)) for other in others)]


def _quote_path(command: str, argument: str, is_swept: bool) -> str:
    """Quote text that is taken as written, since Hydra would stumble on `?`, `=` or a space."""
    key, _, value = argument.partition("=")
    is_header = key.startswith("+columns.")
    setting = settings_of(command).get(key.lstrip("+"))
    is_text = is_header or (setting is not None and setting.is_text and setting.default != {})
    if is_header:  # a later one replaces an earlier, so that a remedy can simply be added
        key, argument = f"+{key}", f"+{argument}"
    if not is_text or value in ("", "null") or value[0] in "'\"" or (is_swept and "," in value):
        return argument
    # Inside quotes, backslashes are doubled only before a quote.
    escaped = re.sub(r"(\\+)(?='|$)", r"\1\1", value).replace("'", "\\'")
    return f"{key}='{escaped}'"


def _explain(command: str, message: str) -> str:
    """Hydra's commonest complaints, in this program's terms."""
    if nested := re.match(r"Could not override '(columns|values|custom\w*)\b", message):
        if nested[1] not in settings_of(command):
            return unknown_key(command, nested[1])
        examples = {"columns": "TABLE.COLUMN=HEADER", "values": "TABLE.COLUMN.TEXT=VALUE"}
        example = examples.get(nested[1], "NAME._target_=module.function")
        return f"{nested[1]}: begin each with a plus sign, +{nested[1]}.{example}."
    if unknown := re.match(r"Could not override '([^'.]+)'", message):
        return unknown_key(command, unknown[1])
    if missing := re.search(r"Could not find 'experiment/([^']*)'", message):
        return _unknown_experiment(missing[1])
    if ambiguous := re.match(r"Ambiguous value for argument '([^=]+)=(.*)'", message):
        return f"{ambiguous[1]}: write several values as a list, {ambiguous[1]}=[{ambiguous[2]}]."
    return (
        f"Cannot read the command line: {message.strip().splitlines()[0]}. Write each setting as "
        f"key=value in ASCII, and lists as key=[a,b]; see `python -m pmp_ray.{command} --help`."
    )


def _unknown_experiment(name: str) -> str:
    """The message for an experiment that `conf/experiment/` does not have."""
    known = sorted(path.stem for path in (shipped("conf") / "experiment").glob("*.yaml"))
    hint = did_you_mean(name, known)
    return f'experiment: "{name}" is unknown.{hint} Choose from {", ".join(known)}.'
