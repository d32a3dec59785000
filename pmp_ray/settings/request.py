"""What one command, or one call of the library, is asked to do."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from pmp_ray.errors import InputError, did_you_mean
from pmp_ray.redaction import redact
from pmp_ray.settings.commands import defaults_of, settings_of

Options = TypeVar("Options")


@dataclass(frozen=True)
class Request:
    """A checked value for each of a command's settings, and which of them the user chose."""

    command: str
    values: Mapping[str, Any]
    typed: frozenset[str] = frozenset()  # the keys on the command line, or in the call
    named: frozenset[str] = frozenset()  # those, and the keys that an experiment has changed
    experiment: str | None = None
    overrides: tuple[str, ...] = ()  # the command line's settings as they were typed

    @classmethod
    def of(
        cls,
        command: str,
        given: Mapping[str, Any],
        typed: Iterable[str] = (),
        experiment: str | None = None,
        overrides: Iterable[str] = (),
    ) -> "Request":
        """Check the `given` settings, and take the defaults of the others."""
        settings, defaults = settings_of(command), defaults_of(command)
        unknown = sorted(given.keys() - settings.keys())
        if unknown:
            raise InputError(unknown_key(command, unknown[0]))
        for name, value in given.items():
            settings[name].check(value)
        changed = {name for name, value in given.items() if value != defaults[name]}
        typed = frozenset(typed)
        values = {**defaults, **given}
        return cls(command, values, typed, typed | changed, experiment, tuple(overrides))

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def listed(self, key: str) -> list[Any]:
        """A setting that takes one value or several, as a list without repeats."""
        values = self[key] if isinstance(self[key], list) else [self[key]]
        return [value for place, value in enumerate(values) if value not in values[:place]]

    def required(self, key: str) -> str:
        """The path that `key` is set to. It is an error if there is none."""
        if not isinstance(self[key], str):
            raise InputError(
                f"{key} is missing. Name a folder: python -m pmp_ray.{self.command} {key}=DIR"
            )
        return str(self[key])

    def options(self, kind: type[Options]) -> Options:
        """Build the dataclass `kind`, whose fields are settings, from this request's values.

        A field that is not one of the command's settings keeps its default.
        """
        names = [declared.name for declared in fields(kind)]  # type: ignore[arg-type]
        return kind(**{name: self[name] for name in names if name in self.values})

    def with_values(self, **values: Any) -> "Request":
        return replace(self, values={**self.values, **values})

    def inheriting(self, stored: Mapping[str, Any], keys: Iterable[str]) -> "Request":
        """The request with the `stored` values of these keys, but for those that the user named."""
        inherited = {key: stored[key] for key in keys if key in stored and key not in self.named}
        return self.with_values(**inherited)

    def for_the_record(self) -> dict[str, Any]:
        """The settings as a manifest keeps them: without passwords, tables or functions."""
        return {key: _recordable(value) for key, value in self.values.items()}


def unknown_key(command: str, key: str) -> str:
    """The message for a key that the command does not take."""
    known = [*settings_of(command)]
    if command == "sweep":
        known.append("experiment")
    hint = did_you_mean(key, known)
    return f'"{key}" is not a setting.{hint} `python -m pmp_ray.{command} --help` lists them.'


def refuse_shared_outputs(outputs: list[str]) -> None:
    """Refuse jobs of one `--multirun` that would write their results to the same folder."""
    if len(set(outputs)) < len(outputs):
        raise InputError(
            "Several runs would write to one folder. Name it after what varies, "
            "as in 'output=results/seed${seed}'."
        )


def _recordable(value: Any) -> Any:
    """The value as JSON can hold it, without passwords. Other objects leave their type's name."""
    if isinstance(value, str):
        return redact(value)
    if isinstance(value, Mapping):
        return {key: _recordable(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_recordable(inner) for inner in value]
    if value is None or isinstance(value, int | float):
        return value
    return f"<{type(value).__name__}>"
