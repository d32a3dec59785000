"""Mechanisms as a researcher might write them, some of them faulty."""

import os
from pathlib import Path

import numpy as np

from pmp_ray import Allocation


def first_come(market, lottery, most=1):
    share, left, entries = np.zeros(market.n_entries), market.capacity.copy(), market.entries
    for student in np.argsort(-lottery.number):
        own = range(entries.start[student], entries.start[student + 1])
        for entry in [entry for entry in own if left[entries.course[entry]]][:most]:
            share[entry] = 1
            left[entries.course[entry]] -= 1
    return Allocation(market, share)


def raises_on_seed_one(market, lottery, while_exists):
    if lottery.seed.number == 1 and Path(while_exists).exists():
        raise ZeroDivisionError("planted")
    return first_come(market, lottery)


def dies_on_seed_one(market, lottery, lives):
    """Ends its worker once for each file in the folder `lives`."""
    if lottery.seed.number == 1:
        for life in Path(lives).iterdir():
            life.unlink()
            os._exit(1)
    return first_come(market, lottery)
