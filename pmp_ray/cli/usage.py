"""A command's help: its introduction in `help/`, and a line for each of its settings."""

import textwrap
from pathlib import Path

from pmp_ray.settings.commands import SECTIONS
from pmp_ray.settings.declare import Setting

WIDTH, KEY_WIDTH = 100, 28


def help_text(command: str) -> str:
    lines = []
    for heading, settings in SECTIONS[command].items():
        lines += [heading, *map(_line, settings)]
    introduction = (Path(__file__).parent / "help" / f"{command}.txt").read_text("utf-8")
    return introduction.replace("SETTINGS", "\n".join(lines))


def _line(setting: Setting) -> str:
    """The key with its default, if that is short, and then its help."""
    default = setting.default
    shown = str(default).lower() if isinstance(default, bool | int | float | str) else ""
    key = f"  {setting.name}={shown} ".ljust(KEY_WIDTH)
    return textwrap.fill(setting.help, WIDTH, initial_indent=key, subsequent_indent=" " * KEY_WIDTH)
