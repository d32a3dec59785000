"""A researcher's module. Tests copy it to the driver's host, and no other can import it."""

import time
from pathlib import Path

import numpy as np
from her_helpers import luckiest_first

from pmp_ray import Allocation


def queue(market, lottery):
    """Serial dictatorship by lottery alone. It first waits for any gate of its host to open."""
    if Path("/tmp/gate/closed").exists():
        Path("/tmp/gate/reached").touch()
    while Path("/tmp/gate/closed").exists():
        time.sleep(0.05)
    left, share = market.capacity.copy(), np.zeros(market.n_entries)
    for student in luckiest_first(lottery):
        entries = market.best_schedule(student, left > 0)
        share[entries] = 1
        left[market.entries.course[entries]] -= 1
    return Allocation(market, share)
