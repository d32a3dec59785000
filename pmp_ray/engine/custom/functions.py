"""All of one run's functions of the user's. Each is imported only when the run has a use for it."""

import logging

from pmp_ray.engine.custom.digest import digest_of_text
from pmp_ray.engine.custom.function import UserFunction, load_function
from pmp_ray.engine.custom.kinds import KINDS, MECHANISM, PRIORITY, SCENARIO, Kind
from pmp_ray.engine.custom.versions import TEXT
from pmp_ray.engine.settings import NOT_GIVEN, TARGET, Settings
from pmp_ray.workers.user_code import UserCode

_CHOSEN_BY = {MECHANISM: "the mechanisms", PRIORITY: "priority=", SCENARIO: "scenario="}

log = logging.getLogger(__name__)


class UserFunctions:
    """The functions that the settings name. Each is loaded when it is first asked for."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._loaded: dict[str, UserFunction] = {}

    def names(self, kind: Kind) -> list[str]:
        return list(getattr(self._settings, kind.setting))

    def lacks(self, kind: Kind, name: str) -> bool:
        """Whether a folder names this function, and its audit was not given it."""
        spec = getattr(self._settings, kind.setting).get(name, {})
        return spec.get(TARGET) is NOT_GIVEN

    def get(self, kind: Kind, name: str) -> UserFunction:
        key = kind.key(name)
        if key not in self._loaded:
            self._loaded[key] = load_function(kind, name, self._settings)
        return self._loaded[key]

    @property
    def may_call_solve(self) -> bool:
        return any(function.digest.calls_solve for function in self._loaded.values())

    @property
    def code(self) -> UserCode:
        """The modules that a worker needs, to run the functions that have been loaded."""
        digests = [function.digest for function in self._loaded.values()]
        return UserCode(
            frozenset(name for digest in digests for name in digest.modules),
            frozenset(name for digest in digests for name in digest.imported_later),
        )

    def digests(self) -> dict[str, str]:
        """The digest of each function that has been loaded, by its key."""
        digests = {key: function.digest.whole for key, function in self._loaded.items()}
        for name, spec in self._settings.custom.items():
            key = MECHANISM.key(name)
            if key in self._loaded and isinstance(spec.get(TARGET), str):
                digests[key + TEXT] = digest_of_text(self._loaded[key].digest)
        return digests

    def warn_of_unused(self) -> None:
        for kind in KINDS:
            for name in self.names(kind):
                if kind.key(name) not in self._loaded:
                    log.warning(
                        f"{kind.key(name)} has no effect: add {name} to {_CHOSEN_BY[kind]}."
                    )
