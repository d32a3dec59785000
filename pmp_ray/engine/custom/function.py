"""One function of the user's: finding it, calling it, and saying how it failed."""

import inspect
import os
import pkgutil
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pmp_ray
from pmp_ray.engine.custom.digest import Digest, digest_of
from pmp_ray.engine.custom.kinds import MECHANISM, Kind
from pmp_ray.engine.settings import TARGET, GivenFunction, Settings
from pmp_ray.engine.solve import solving_under
from pmp_ray.errors import InputError, PmpRayError, RunError
from pmp_ray.workers.user_files import is_installed


class FunctionError(RunError):
    """One of the user's functions failed, or returned what it may not."""

    trace = ""  # if it raised, the traceback from her own code on


@dataclass(eq=False)
class UserFunction:
    """A function of the user's, loaded and ready to call. Its failures name it."""

    kind: Kind
    name: str
    path: str  # where it was found, for messages
    target: Callable[..., Any]  # as it was named: a function, or a class
    call: Callable[..., Any]
    arguments: Mapping[str, Any]
    digest: Digest
    settings: Settings  # of the run, which `solve` follows within the function
    compared_in: int  # the last process that found its code to be as in `digest`

    def __call__(self, *given: Any) -> Any:
        """Call the function. The caller must pass copies of anything that others will see."""
        self._refuse_other_code()
        try:
            with solving_under(self.settings):
                call, arguments = _fresh((self.call, self.arguments))
                return call(*given, **arguments)
        except (Exception, SystemExit) as error:
            raise self._raised(error) from error

    def failure(self, what_it_did: str) -> FunctionError:
        """An error that names this function and says what it did wrong."""
        return FunctionError(f'Your {self.kind.noun} "{self.name}" ({self.path}) {what_it_did}')

    @contextmanager
    def answering(self) -> Iterator[None]:
        """Turn an `InputError` about the function's answer into a failure that names it."""
        try:
            yield
        except InputError as error:
            raise self.failure(f"gave an answer that cannot be used: {error}") from None

    def _raised(self, error: BaseException) -> FunctionError:
        """The failure for an exception from the function, placed at the user's own last line."""
        frames = traceback.extract_tb(error.__traceback__)[1:]
        user_frames = [frame for frame in frames if _is_her_file(frame.filename)] or frames
        place = _place_of(user_frames[-1]) if user_frames else ""
        cause = str(error) if isinstance(error, PmpRayError) else f"{type(error).__name__}: {error}"
        failure = self.failure(f"failed{place}: {cause}")
        user_traceback = error.__traceback__.tb_next if error.__traceback__ else None
        failure.trace = "".join(traceback.format_exception(type(error), error, user_traceback))
        return failure

    def _refuse_other_code(self) -> None:
        """Check, once in each process, that the function's code is as it was when the run began.

        A worker that imports the function itself may find that its file has been edited.
        """
        if self.compared_in == os.getpid():
            return
        if _is_imported(self.target) and digest_of(self.target).code != self.digest.code:
            raise self.failure(
                "has other code on a worker than it had when this run began. Keep its files the "
                "same on every node, and do not edit them during a run."
            )
        self.compared_in = os.getpid()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"compared_in": 0}  # another machine may have the same process number


def load_function(kind: Kind, name: str, settings: Settings) -> UserFunction:
    """The function that the settings name, from its `_target_` and its keyword arguments.

    The target may also be a class that takes the arguments, and whose instances are called.
    """
    kind.check_name(name)
    key = kind.key(name)
    arguments = dict(getattr(settings, kind.setting)[name])
    named_target = arguments.pop(TARGET, None)
    if kind == MECHANISM:
        arguments.pop("optimal_reserves", None)
    if isinstance(named_target, GivenFunction):
        target, digest = named_target.function, named_target.digest
    else:
        target = _imported(kind, key, named_target)
        digest = digest_of(target)
    call: Any = target
    argument_names = ", ".join([*kind.parameters, *arguments])
    try:
        if inspect.isclass(target):
            call, arguments = target(**arguments), {}
        inspect.signature(call).bind(*kind.parameters, **arguments)
    except Exception as error:
        raise InputError(
            f"{key}: {named_target} cannot be called with ({argument_names}): {error}. "
            "Check its arguments."
        ) from error
    return UserFunction(
        kind, name, str(named_target), target, call, arguments, digest, settings, compared_in=0
    )


def _fresh(call_and_arguments: tuple[Callable[..., Any], Mapping[str, Any]]) -> tuple[Any, Any]:
    """A copy of a callable and its arguments, so that no call changes those of the next."""
    try:
        return deepcopy(call_and_arguments)
    except (TypeError, RuntimeError):  # it holds a lock, a connection or the like
        return call_and_arguments


def _imported(kind: Kind, key: str, path: object) -> Any:
    """Import the object at a dotted path, or say what the path should name."""
    try:
        return pkgutil.resolve_name(str(path))
    except Exception as error:  # importing her module runs it, so this can be anything
        raise InputError(
            f"{key}: cannot use _target_ {path!r} ({type(error).__name__}: {error}). Give the "
            f"dotted path of an importable function that takes ({', '.join(kind.parameters)}) and "
            f"returns {kind.returns}."
        ) from error


def _is_imported(target: Any) -> bool:
    """Whether this process got the target from its module, and not as a copy from another."""
    module_name = getattr(target, "__module__", None) or "__main__"
    found = getattr(sys.modules.get(module_name), getattr(target, "__name__", ""), None)
    return module_name != "__main__" and found is target


def _place_of(frame: traceback.FrameSummary) -> str:
    """Where a frame is, for a message.

    A function that was sent as a copy may have lost its file's name. Then its own is given.
    """
    where = f"{frame.name}()" if frame.filename.startswith("<") else Path(frame.filename).name
    return f" in {where}, line {frame.lineno}"


def _is_her_file(file: str) -> bool:
    """Whether the file is the user's: neither installed nor part of pmp-ray."""
    return not is_installed(file) and not Path(file).is_relative_to(Path(pmp_ray.__file__).parent)
