"""Warning of settings that have no effect on a run."""

import logging

from pmp_ray.settings.request import Request

log = logging.getLogger(__name__)


def warn_of_idle_settings(request: Request) -> None:
    if request["input"] is not None and "university" in request.named:
        log.warning("university= names a stand-in, and has no effect beside input=.")
    for key in "columns", "encoding", "decimal", "date_order":
        if request["input"] is None and request[key]:
            log.warning(f"{key} says how to read tables, and has no effect without input=.")
