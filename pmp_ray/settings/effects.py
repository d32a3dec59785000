"""Warning of settings that have no effect on a run. Each setting declares what it needs."""

import logging
import os
from collections.abc import Callable, Mapping

from pmp_ray.settings.commands import settings_of
from pmp_ray.settings.declare import Need
from pmp_ray.settings.request import Request

# Whether the run meets each need. A test is made only if a setting asks, since it may be slow.
NeedTests = Mapping[Need, Callable[[], bool]]

log = logging.getLogger(__name__)


def warn_of_idle_settings(request: Request, tests: NeedTests | None = None) -> None:
    """Warn of each setting that the user chose and that this run has no use for.

    `tests` are for the needs that depend on the data or the mechanisms. One with no test is met.
    """
    is_met = {**_of_the_request(request), **(tests or {})}
    for name, setting in settings_of(request.command).items():
        if name not in request.named or request[name] is None:
            continue
        unmet = [need for need in setting.needs if need in is_met and not is_met[need]()]
        if unmet:
            log.warning(f"{name}= has no effect {unmet[0].value}.")


def _of_the_request(request: Request) -> NeedTests:
    """The tests of those needs that the settings alone decide."""
    return {
        Need.STAND_IN: lambda: request["input"] is None,
        Need.TABLES: lambda: request["input"] is not None,
        Need.COMPARISON: lambda: request["compare"] > 0,
        Need.BENCHMARK: lambda: request["compare"] > 0 or bool(request["custom_measure"]),
        Need.MISREPORTS: lambda: request["misreport_students"] > 0,
        Need.LATER_ROUND: lambda: request["keep"] is not None,
        Need.RAY: lambda: not request["in_process"],
        Need.CLUSTER: lambda: bool(request["ray_address"] or os.environ.get("RAY_ADDRESS")),
        Need.PRIORITY_FUNCTION: lambda: bool(request["custom_priority"]),
    }
