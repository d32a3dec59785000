"""A script that runs the agent of a private Ray's node, which must start before any work can.

The agent would first import every module of the dashboard, and then gather statistics for nobody.
Its arguments are Ray's own script and that script's arguments.
"""

import runpy
import sys
from contextlib import suppress

if __name__ == "__main__":
    with suppress(ImportError):
        from ray.dashboard import utils

        utils.get_all_modules = lambda kind: []
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
