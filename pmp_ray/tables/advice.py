"""The settings that messages offer: as typed after a command, and as lines of `reading.yaml`."""

import re
import shlex

import yaml

_SAFE_IN_A_SHELL = re.compile(r"[\w+.=,/:@%-]+")
_OFFERED = re.compile(
    r"""'\+values\.(?:'"'"'|[^'])*'|\+(?:columns|values)\.\S+=\S*"""
    r"|\b(?:date_order|decimal|bad_rows|encoding)=\w+"
)
_REMEDY = re.compile(f"(?:(?:{_OFFERED.pattern}) ?)+")  # settings that go together


def setting(table: str, key: str, *values: str) -> str:
    """The `columns` setting that a message offers as a remedy.

    It can be pasted into any shell, because headers match without their punctuation.

    >>> setting("courses", "ignore", "Room (main)", "Days/Times")
    '+columns.courses.ignore=Room_main,Days_Times'
    """
    words = (re.sub(r"[\W_]+", "_", value).strip("_") for value in values)
    return f"+columns.{table}.{key}={','.join(dict.fromkeys(words))}"


def value_setting(table: str, column: str, text: str | None, meaning: str) -> str:
    """The `values` setting that gives a text its meaning. An underscore stands for a space.

    >>> value_setting("students", "year", "Non degree", "5")
    '+values.students.year.Non_degree=5'
    """
    word = (text or " ").replace(" ", "_")
    typed = f"+values.{table}.{column}.{word}={meaning}"
    return typed if _SAFE_IN_A_SHELL.fullmatch(typed) else shlex.quote(typed)


def lines_for(message: str) -> list[str]:
    """Each setting that a message offers, as a line of `reading.yaml`.

    Where a sentence offers several remedies, they are comments, so that she has to choose.

    >>> lines_for("Add +columns.courses.slot=Slot,Lab_slot decimal=comma.")
    ['columns.courses.slot: [Slot, Lab_slot]', 'decimal: comma']
    >>> lines_for("Set decimal=point or decimal=comma.")
    ['# decimal: point  # either', '# decimal: comma  # or']
    """
    lines = []
    for sentence in message.splitlines():
        remedies = [_OFFERED.findall(found[0]) for found in _REMEDY.finditer(sentence)]
        for number, remedy in enumerate(remedies):
            for place, line in enumerate(map(_as_a_line, remedy)):
                word = "and" if place else "or" if number else "either"
                lines.append(line if len(remedies) == 1 else f"# {line}  # {word}")
    return list(dict.fromkeys(lines))


def _as_a_line(offered: str) -> str:
    typed = shlex.split(offered)[0] if offered.startswith("'") else offered
    key, _, value = typed.removeprefix("+").rpartition("=")
    is_list = key.startswith("columns.") and "," in value
    written = f"[{value.replace(',', ', ')}]" if is_list else in_yaml(value)
    return f"{in_yaml(key)}: {written}"


def in_yaml(text: str) -> str:
    """The text as YAML has it on one line, in quotes if it needs them."""
    if re.fullmatch(r"\w([\w .-]*\w)?", text):
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=float("inf")).strip()
