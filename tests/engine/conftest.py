import shutil

import pytest

from tests.helpers import ROOT
from tests.study import add_gpa


@pytest.fixture
def command(command):
    """Beside a term with every kind of rule in `term/`, and one with labs and pins in `labs/`."""
    for name in "term", "labs":
        shutil.copytree(ROOT / "tests/released/version_2" / name, name)
        add_gpa(name)
    return command
