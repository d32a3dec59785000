"""Running a page of the manual as its reader would, and checking what it quotes.

A page may quote results in three ways:

- An `output` block after a Python block is all that the code printed.
- An `output` block after a shell block has some of the lines that the commands printed, in order.
  Spacing does not count, and `...` stands for any text, such as a time.
- A table after `<!-- file: spring/prices.csv -->` has every row of that file, and any of its
  columns. A number with a decimal point may be rounded.
"""

import contextlib
import csv
import io
import re
import shlex
import subprocess
from pathlib import Path

BLOCK = re.compile(r"```(sh|python|output)\n(.*?)```", re.DOTALL)
QUOTED_TABLE = re.compile(r"<!-- file: (\S+) -->\n+((?:\|[^\n]*\n)*)")
A_TIME = re.compile(r"\d s\b")

ALONE = ["in_process=true", "tracking=false"]
# For the commands that would otherwise run at the paper's size.
SMALLER = {
    "sweep": ["university=tiny", "seeds=1", "reserve_markets=2", "report=false"],
    "calibrate": ["university=tiny", "rounds=10", "covariance_draws=100"],
}
# The default folder's name would otherwise say "tiny".
SMALLER_EXPERIMENT = {
    "experiment=paper": ["output=results/paper"],
    "experiment=incentives": ["misreport_students=1", "misreport_lotteries=2"],
}


def follow(page, command):
    """Run the page's blocks in order, and check each result that it quotes."""
    reader = Reader(command)
    found = [*BLOCK.finditer(page), *QUOTED_TABLE.finditer(page)]
    for match in sorted(found, key=re.Match.start):
        heading, text = match.groups()
        if match.re is QUOTED_TABLE:
            reader.check_table(heading, text)
        elif heading == "output":
            reader.check_output(text)
        elif heading == "python":
            reader.run_python(text)
        else:
            reader.run_shell(text)


class Reader:
    """Remembers what the latest block printed, and whether it was run as the page has it."""

    def __init__(self, command):
        self.command = command
        self.language, self.stdout, self.stderr = None, "", ""
        self.ran_as_written = True
        self.smaller_folders = []

    def run_python(self, code):
        self.language = "python"
        self.ran_as_written = not self.names_a_smaller_folder(code)
        self.stdout = "" if save_if_a_file(code) else printed_by(code)

    def run_shell(self, code):
        self.language, self.stdout, self.stderr = "sh", "", ""
        self.ran_as_written = not self.names_a_smaller_folder(code)
        for name, typed in commands_in(code):
            self.keep(self.command(name, *self.arguments_for(name, typed)))
        # Of the other lines, only a lottery ticket is run: the rest install or start things.
        for line in code.splitlines():
            if "sha256sum" in line:
                self.keep(subprocess.run(["sh", "-c", line], capture_output=True, text=True))

    def arguments_for(self, name, typed):
        if name not in SMALLER:
            return typed
        if any(argument.startswith(("input=", "university=tiny")) for argument in typed):
            return [*typed, *ALONE]
        self.ran_as_written = False
        arguments = [*typed, *ALONE, *SMALLER[name]]
        for argument in typed:
            arguments += SMALLER_EXPERIMENT.get(argument, [])
        self.smaller_folders += re.findall(r"\boutput=(\S+)", " ".join(arguments))
        return arguments

    def keep(self, done):
        assert done.returncode == 0, done.stderr
        self.stdout += done.stdout
        self.stderr += done.stderr

    def names_a_smaller_folder(self, text):
        return any(folder in text for folder in self.smaller_folders)

    def check_output(self, quoted):
        assert self.ran_as_written, f"this quotes a run that the test makes smaller:\n{quoted}"
        if self.language == "python":
            # pandas pads some lines with spaces, which an editor would strip from the page.
            printed = re.sub(r" +\n", "\n", self.stdout)
            assert printed == quoted, f"the code printed:\n{printed}\nand not:\n{quoted}"
        else:
            check_lines(quoted, self.stdout, self.stderr)

    def check_table(self, path, table):
        assert not self.names_a_smaller_folder(path), f"{path} is of a run that is made smaller"
        assert table, f"no table follows the comment that names {path}"
        header, _, *rows = (cells_of(line) for line in table.splitlines())
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            stored = list(csv.DictReader(file))
        assert len(rows) == len(stored), f"{path} has {len(stored)} rows, and not {len(rows)}"
        for row, stored_row in zip(rows, stored, strict=True):
            for column, cell in zip(header, row, strict=True):
                assert column in stored_row, f"{path} has no column {column}"
                assert is_shown_as(stored_row[column], cell), (
                    f"{path} has {column} {stored_row[column]}, and not {cell}, in {row}"
                )


def check_lines(quoted, stdout, stderr):
    """Each quoted line is a whole line of `stdout`, in order, or of `stderr`, at any place."""
    assert not A_TIME.search(quoted), f"a time differs from run to run; write ... for it:\n{quoted}"
    printed, warnings = lines_of(stdout), lines_of(stderr)
    for line in lines_of(quoted):
        pattern = re.compile(".*".join(map(re.escape, line.split("..."))))
        if any(map(pattern.fullmatch, warnings)):
            continue
        places = [place for place, text in enumerate(printed) if pattern.fullmatch(text)]
        assert places, f"this line was not printed, or not in this order:\n{line}\n\n{stdout}"
        printed = printed[places[0] + 1 :]


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def cells_of(line):
    return [cell.strip() for cell in line.strip()[1:-1].split("|")]


def is_shown_as(stored, shown):
    """Text must be the same, so that student 001 is not student 1. A decimal may be rounded."""
    decimal = r"-?\d+\.\d+"
    if re.fullmatch(decimal, stored) and re.fullmatch(decimal, shown):
        digits = len(shown.partition(".")[2])
        # The margin lets a stored half, such as 2.0005, be rounded either way.
        return abs(float(stored) - float(shown)) <= 0.5 * 10**-digits + 1e-9
    return stored == shown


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
