"""`reading.yaml`: the settings of reading, kept beside the tables that they are about."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from pmp_ray.errors import InputError, check_choice, check_format
from pmp_ray.tables.schema import IGNORE, WEEKLY, ReadOptions, folded

READING_FILE = "reading.yaml"
FORMAT_VERSION = 1
PLAIN_SETTINGS = ("encoding", "decimal", "date_order", "bad_rows")
# How each nested setting is written on one line.
_NESTED = {"columns": "columns.TABLE.COLUMN: HEADER", "values": "values.TABLE.COLUMN.TEXT: VALUE"}
Keys = tuple[str, ...]


def reading_file(source: str | os.PathLike[str]) -> Path:
    """Where the file belongs: in a folder of tables, or beside a workbook."""
    path = Path(source).expanduser()
    folder = path if path.is_dir() else path.parent
    names = (READING_FILE, "reading.yml")
    found = sorted(file for file in folder.glob("*") if file.name.lower() in names)
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep only one.")
    return found[0] if found else folder / READING_FILE


def with_reading_file(options: ReadOptions, path: Path) -> ReadOptions:
    """The file's settings, with those that the user gave in `options` laid over them."""
    filed = _options_in(path)
    default = ReadOptions()
    plain = {
        key: getattr(filed, key)
        for key in PLAIN_SETTINGS
        if key not in options.chosen and getattr(options, key) == getattr(default, key)
    }
    return replace(
        _overlaid(filed, options, frees_headers=True),
        ignored_in_file={table: filed.named(table, IGNORE) for table in filed.columns},
        **plain,
    )


def _options_in(path: Path) -> ReadOptions:
    """The settings in a file. Each entry at its margin is laid over those above it."""
    options = ReadOptions()
    for key_node, value_node in _entries(path):
        statements: dict[str, Any] = {}
        line = key_node.start_mark.line + 1
        try:
            first_key = str(key_node.value).removeprefix("+").partition(".")[0]
            check_choice("the key", first_key, ["format_version", *_NESTED, *PLAIN_SETTINGS])
            for keys, value, line in _statements((), key_node, value_node):  # noqa: B007
                _put(statements, keys, value)
                ReadOptions(**statements)  # so that an error names this line
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        kept = {key: getattr(options, key) for key in PLAIN_SETTINGS if key not in statements}
        options = replace(_overlaid(options, ReadOptions(**statements)), **kept)
    return options


def _entries(path: Path) -> list[tuple[yaml.Node, yaml.Node]]:
    """The file's keys, each with what stands under it. Every value is text, as it was written."""
    try:
        document = yaml.compose(path.read_bytes(), yaml.BaseLoader)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}). Check it.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: {error.problem}. Indent with spaces, and put quotation marks "
            "around any text that has a colon, a bracket or a #."
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not text in UTF-8. Save it as that.") from None
    if document is None:
        return []
    if not isinstance(document, yaml.MappingNode):
        raise InputError(f"{path} has no settings. Write each as {_NESTED['columns']}")
    return list(document.value)


def _statements(above: Keys, key: yaml.Node, value: yaml.Node) -> Iterator[tuple[Keys, Any, int]]:
    """Each setting under a key: the keys that lead to it, its value and its line."""
    keys = (*above, *str(key.value).removeprefix("+").split(".", max(3 - len(above), 0)))
    if len(above) == 3:  # a text of her own, which may begin with a plus sign
        keys = (*above, str(key.value))
    line = key.start_mark.line + 1
    if isinstance(value, yaml.MappingNode) and not value.value:
        yield keys, None, line
    elif isinstance(value, yaml.MappingNode) and len(keys) < 4:
        for inner_key, inner_value in value.value:
            yield from _statements(keys, inner_key, inner_value)
    elif isinstance(value, yaml.ScalarNode):
        is_null = value.style is None and value.value in ("", "~", "null")
        yield keys, None if is_null else value.value, line
    elif all(isinstance(element, yaml.ScalarNode) for element in value.value):
        yield keys, [element.value for element in value.value], line
    else:
        raise InputError(f'under "{key.value}", put quotation marks around text that has a colon.')


def _put(statements: dict[str, Any], keys: Keys, value: Any) -> None:
    """Add one setting to the nested `statements`."""
    if keys == ("format_version",):
        check_format("it", int(value) if str(value).isdecimal() else None, FORMAT_VERSION)
        return
    depth = _NESTED.get(keys[0], "").count(".") + 1
    if value is None and (len(keys) < depth or depth == 1):  # a heading with nothing under it
        return
    if len(keys) != depth:
        raise InputError(f"write it as {_NESTED.get(keys[0], f'{keys[0]}: VALUE')}")
    for key in keys[:-1]:
        statements = statements.setdefault(key, {})
    if keys[-1] in statements:
        if keys[0] != "columns" or keys[-1] not in (IGNORE, *WEEKLY):
            raise InputError(f'"{keys[-1]}" is given twice. Keep one.')
        both = statements[keys[-1]], value
        lists = [given if isinstance(given, list) else [given] for given in both]
        value = list(dict.fromkeys([*lists[0], *lists[1]]))
    statements[keys[-1]] = value


def _overlaid(earlier: ReadOptions, later: ReadOptions, frees_headers: bool = False) -> ReadOptions:
    """The later options, with the earlier `columns` and `values` that they do not replace.

    Ignored headers add up, and a header that is now ignored is no longer mapped. With
    `frees_headers`, one that is now mapped also loses its earlier meaning.
    """
    columns = {table: dict(settings) for table, settings in earlier.columns.items()}
    for table, settings in later.columns.items():
        given = later.for_headers(table, ())
        taken = {folded(header) for header in given.named(table, IGNORE)}
        if frees_headers:
            taken |= given.spoken_for(table)
        merged = columns.setdefault(table, {})
        for key in earlier.header_keys(table):
            left = [header for header in earlier.named(table, key) if folded(header) not in taken]
            merged[key] = left or None
        ignored = [*earlier.named(table, IGNORE), *later.named(table, IGNORE)]
        merged |= {**settings, IGNORE: ignored}
    return replace(later, columns=columns, values=_merged(earlier.values, later.values))


def _merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Two nested dictionaries as one, in which the later wins."""
    merged = dict(earlier)
    for key, value in later.items():
        is_nested = isinstance(value, Mapping) and key in merged
        old = merged.pop(key, {})
        merged[key] = _merged(old, value) if is_nested else value
    return merged
