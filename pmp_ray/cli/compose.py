"""From the command line and `conf/` to plain configurations, through Hydra."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from pmp_ray.errors import InputError, did_you_mean
from pmp_ray.resources import shipped

# Their values are taken as written, though Hydra's grammar would stumble on `?`, `=` or a space.
_PATH_KEYS = ("input", "output", "keep", "model", "truth", "ray_address")
_MULTIRUN = {"-m", "--multirun"}


class Request(NamedTuple):
    """One composed configuration. `--multirun` makes several, and so does an `include`."""

    config: dict[str, Any]
    overrides: list[str]
    experiment: str | None
    typed: frozenset[str]  # the keys on the command line
    named: frozenset[str]  # those, and the keys that an experiment or the like has changed


def compose(command: str) -> list[Request]:
    """None at all after `--cfg` and the like, which Hydra answers itself."""
    if command == "sweep":
        ConfigStore.instance().store("axes", _axes())
    for key in _defaults(command):
        if any(own.partition("=")[0] == f"--{key}" for own in sys.argv):
            raise InputError(f"Settings have no dashes: write {key}=VALUE in place of --{key}.")
    arguments = _for_hydra(sys.argv[1:])
    is_plain = not any(own.lstrip("+~").startswith(("-", "hydra")) for own in arguments)
    try:
        requests = (_compose_once if is_plain else _through_main)(command, arguments)
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        raise InputError(_explain(command, str(error))) from None
    if not requests and not any(own.startswith("-") for own in set(arguments) - _MULTIRUN):
        raise InputError("The values to sweep over are empty; give at least one.")
    return requests


def _compose_once(command: str, overrides: list[str]) -> list[Request]:
    """For settings alone. It takes less than half as long as `hydra.main`."""
    with hydra.initialize_config_dir(str(shipped("conf")), command, version_base="1.3"):
        config = hydra.compose(command, overrides, return_hydra_config=True)
        HydraConfig.instance().set_config(config)
        with open_dict(config):
            del config["hydra"]
        return list(_requests(command, config))


def _through_main(command: str, arguments: list[str]) -> list[Request]:
    """For Hydra's own flags and settings, such as `--multirun`."""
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
    if experiment is None and any(own.startswith("experiment=") for own in overrides):
        raise InputError("experiment takes one name. To merge several, write include=[a,b].")
    others = [own for own in overrides if not own.startswith(("experiment=", "include="))]
    typed = frozenset(re.split(r"[=.]", own.lstrip("+~"))[0] for own in overrides)
    defaults = _defaults(command)
    for part in _included(command, config, others):
        plain: Any = OmegaConf.to_container(part, resolve=True)
        known = defaults.keys()
        for key in sorted(plain.keys() - known):
            raise InputError(_unknown_key(command, key))
        for key in sorted(known - plain.keys()):
            raise InputError(f"{key} cannot be removed with ~; give it a value.")
        changed = {key for key in known if plain[key] != defaults[key]}
        yield Request(plain, overrides, experiment, typed, typed | changed)


def _included(command: str, config: DictConfig, overrides: list[str]) -> Iterator[DictConfig]:
    if not (names := config.get("include")):
        yield config
        return
    for name in names if OmegaConf.is_list(names) else [names]:
        part = hydra.compose(command, [f"experiment='{name}'", *overrides])
        yield from _included(command, part, overrides)


def _for_hydra(arguments: list[str]) -> list[str]:
    """Hydra stumbles on `-m` between two settings, and on `experiment=null`."""
    flags = [own for own in arguments if own in _MULTIRUN]
    others = [own for own in arguments if own not in (*_MULTIRUN, "experiment=null")]
    return [*flags, *(_quote_path(own, is_swept=bool(flags)) for own in others)]


def _quote_path(argument: str, is_swept: bool) -> str:
    key, _, value = argument.partition("=")
    is_header = key.startswith("+columns.")
    is_text = is_header or key.lstrip("+") in _PATH_KEYS
    is_swept &= not key.endswith(".ignore")  # its commas make a list
    if is_header:  # a later one replaces an earlier, so that a remedy can simply be added
        key, argument = f"+{key}", f"+{argument}"
    if not is_text or value in ("", "null") or value[0] in "'\"" or (is_swept and "," in value):
        return argument
    # Inside quotes, backslashes are doubled only before a quote.
    escaped = re.sub(r"(\\+)(?='|$)", r"\1\1", value).replace("'", "\\'")
    return f"{key}='{escaped}'"


def _axes() -> dict[str, Any]:
    """`conf/sweep.yaml` takes these keys from `Cell`."""
    from pmp_ray.sweeps.cell import DEFAULTS  # this loads numpy, which no other typo waits for

    return DEFAULTS


def _defaults(command: str) -> dict[str, Any]:
    stored: Any = OmegaConf.to_container(OmegaConf.load(shipped("conf") / f"{command}.yaml"))
    del stored["defaults"]
    return {**(_axes() if command == "sweep" else {}), **stored}


def _unknown_key(command: str, key: str) -> str:
    hint = did_you_mean(
        key, [*_defaults(command), "experiment"] if command == "sweep" else _defaults(command)
    )
    return f'"{key}" is not a setting.{hint} `python -m pmp_ray.{command} --help` lists them.'


def _explain(command: str, message: str) -> str:
    """Hydra's commonest complaints, in this program's terms."""
    if nested := re.match(r"Could not override '(columns|custom)\b", message):
        example = {"columns": "TABLE.COLUMN=HEADER", "custom": "NAME._target_=module.function"}
        return f"{nested[1]}: begin each with a plus sign, +{nested[1]}.{example[nested[1]]}."
    if unknown := re.match(r"Could not override '([^'.]+)'", message):
        return _unknown_key(command, unknown[1])
    if missing := re.search(r"Could not find 'experiment/([^']*)'", message):
        names = sorted(path.stem for path in (shipped("conf") / "experiment").glob("*.yaml"))
        hint = did_you_mean(missing[1], names)
        return f'experiment: "{missing[1]}" is unknown.{hint} Choose from {", ".join(names)}.'
    if ambiguous := re.match(r"Ambiguous value for argument '([^=]+)=(.*)'", message):
        return f"{ambiguous[1]}: write several values as a list, {ambiguous[1]}=[{ambiguous[2]}]."
    return (
        f"Cannot read the command line: {message.strip().splitlines()[0]}. Write each setting as "
        f"key=value in ASCII, and lists as key=[a,b]; see `python -m pmp_ray.{command} --help`."
    )
