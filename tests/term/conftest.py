from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import write_tables


@pytest.fixture
def allocate(command):
    """Allocate tables given as text, verify the folder, and return who holds what."""

    def run(*settings, output="out", **tables):
        write_tables(f"{output}-in", **tables)
        run.done = command("allocate", f"input={output}-in", f"output={output}", *settings)
        assert run.done.returncode == 0, run.done.stderr
        checked = command("verify", f"input={output}")
        assert checked.returncode == 0, checked.stdout + checked.stderr
        seats = run.table("allocation", output)
        names = seats.course + (" " + seats.section if "section" in seats else "")
        return {student: sorted(own.str.strip()) for student, own in names.groupby(seats.student)}

    def table(name, output="out"):
        return pd.read_csv(Path(output, f"{name}.csv"), dtype=str, keep_default_na=False)

    def refusal(*settings, **tables):
        done = command("allocate", f"input={write_tables('bad', **tables)}", *settings)
        assert done.returncode == 2
        return done.stderr

    run.table, run.refusal = table, refusal
    return run
