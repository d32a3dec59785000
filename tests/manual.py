"""Running a page of the manual as its reader would."""

import contextlib
import io
import re
import shlex
from pathlib import Path

BLOCK = re.compile(r"```(sh|python|output)\n(.*?)```", re.DOTALL)


def printed_by(code):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, {"__name__": "__main__"})
    return printed.getvalue()


def commands_in(code):
    """Each command's name, and its arguments."""
    lines = re.findall(r"^python -m pmp_ray\.(\w+)(.*)", code.replace("\\\n", ""), re.MULTILINE)
    return [(name, shlex.split(line, comments=True)) for name, line in lines]


def save_if_a_file(code):
    """A block that begins with a file's name is that file."""
    if named := re.match(r"# (\w+\.py)\n", code):
        Path(named[1]).write_text(code)
    return bool(named)
