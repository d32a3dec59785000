"""`make ensemble`: rebuild the stored universities from their knobs, and print how they fit."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from pmp_ray.standin.ensemble import MEMBERS
from pmp_ray.standin.ensemble.rebuild import rebuild

if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        by_member = list(workers.map(rebuild, MEMBERS))
    print("| Fitted | Mean gap | Of the nearest university | Of the furthest |\n|---|--:|--:|--:|")
    for targets in zip(*by_member, strict=True):
        gaps = [np.abs(target.gaps).mean() for target in targets]
        print(f"| {targets[0].name} | {np.mean(gaps):.2f} | {min(gaps):.2f} | {max(gaps):.2f} |")
