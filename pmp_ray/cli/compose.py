"""From the command line and `conf/` to plain configurations, through Hydra."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pmp_ray.errors import InputError, did_you_mean
from pmp_ray.resources import shipped

# Their values are taken as written, though Hydra's grammar would stumble on `?`, `=` or a space.
_PATH_KEYS = ("input", "output", "model", "truth", "ray_address")


class Request(NamedTuple):
    """One composed configuration. `--multirun` makes several, and so does an `include`."""

    config: dict[str, Any]
    overrides: list[str]
    experiment: str | None


def compose(command: str) -> list[Request]:
    """None at all after `--cfg` and the like, which Hydra answers itself."""
    requests: list[Request] = []
    errors: list[Exception] = []

    def collect(config: DictConfig) -> None:
        # Nothing runs inside Hydra's jobs: all are checked first, and then share one Ray.
        try:
            requests.extend(_requests(command, config))
        except (InputError, HydraException, OmegaConfBaseException) as error:
            errors.append(error)  # raised here, it would come with a line of Hydra's own

    typed = sys.argv
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(HYDRA_FULL_ERROR="1", PMP_RAY_HYDRA_SCRATCH=scratch)
        sys.argv = [typed[0], *map(_quote_path, typed[1:])]
        try:
            hydra.main(str(shipped("conf")), command, version_base="1.3")(collect)()
            if errors:
                raise errors[0]
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(_explain(command, str(error))) from None
        finally:
            sys.argv = typed
    return requests


def _requests(command: str, config: DictConfig) -> Iterator[Request]:
    overrides = list(HydraConfig.get().overrides.task)
    experiment = HydraConfig.get().runtime.choices.get("experiment")
    others = [override for override in overrides if not override.startswith("experiment=")]
    included = config.get("include") or []
    for part in [hydra.compose(command, [f"experiment={name}", *others]) for name in included] or [
        config
    ]:
        plain: Any = OmegaConf.to_container(part, resolve=True)
        known = set(_keys(command))
        for key in sorted(plain.keys() - known):
            raise InputError(_unknown_key(command, key))
        for key in sorted(known - plain.keys()):
            raise InputError(f"{key} cannot be removed with ~; give it a value.")
        yield Request(plain, overrides, experiment)


def _quote_path(argument: str) -> str:
    key, _, value = argument.partition("=")
    swept = "," in value and {"-m", "--multirun"} & set(sys.argv)
    is_text = key in _PATH_KEYS or key.startswith("+columns.")
    if not is_text or value in ("", "null") or value[0] in "'\"" or swept:
        return argument
    escaped = value.replace("'", "\\'")
    return f"{key}='{escaped}'"


def _keys(command: str) -> list[str]:
    keys = map(str, OmegaConf.load(shipped("conf") / f"{command}.yaml"))
    return [key for key in keys if key != "defaults"]


def _unknown_key(command: str, key: str) -> str:
    hint = did_you_mean(
        key, [*_keys(command), "experiment"] if command == "sweep" else _keys(command)
    )
    return f'"{key}" is not a setting.{hint} `python -m pmp_ray.{command} --help` lists them.'


def _explain(command: str, message: str) -> str:
    """Hydra's commonest complaints, in this program's terms."""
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
