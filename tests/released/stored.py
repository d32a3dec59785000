"""What the tests of each release's folders share."""

import shutil
from pathlib import Path

from tests.helpers import DATASETS, read
from tests.released.store import COMMANDS


class Release:
    """The folders that one release stored, and the commands that stored them."""

    def __init__(self, version):
        self.version, self.folder = version, Path(__file__).with_name(version)
        self.commands = COMMANDS[version]
        self.sweeps = [name for name in self.commands if name.endswith("sweep")]
        self.allocations = [name for name in self.commands if name.endswith("allocation")]

    def __repr__(self):
        return self.version

    def copy_here(self):
        shutil.copytree(self.folder, ".", dirs_exist_ok=True)

    def again(self, command, name, *more):
        """Run the command that stored this folder."""
        return succeeds(command(*self.commands[name], f"output={name}", *more))


def succeeds(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def assert_keeps_every_row(folder, stored):
    for dataset in DATASETS:
        before, now = read(stored, dataset), read(folder, dataset)
        assert len(before.merge(now[list(before)].drop_duplicates())) == len(before), dataset
