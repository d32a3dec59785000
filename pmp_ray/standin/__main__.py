"""`make standin`: rebuild the stored stand-ins, and print how they agree with the paper."""

import numpy as np

from pmp_ray.randomness import Seed
from pmp_ray.standin import standin, stored_path
from pmp_ray.standin.agreement import agreement
from pmp_ray.standin.known.build import build as build_known
from pmp_ray.standin.paper.build import build, layout_seed
from pmp_ray.standin.paper.knobs import fitted_knobs
from pmp_ray.standin.paper.targets import targets
from pmp_ray.standin.published import KNOWN, TINY
from pmp_ray.university import snapshot

MARKETS = [Seed(number, "stand-in check") for number in range(30)]  # the fit uses none of them

if __name__ == "__main__":
    for profile in KNOWN, TINY:
        stored_path(profile.name).write_bytes(snapshot.to_bytes(*build_known(profile)))
    built = build(fitted_knobs(), layout_seed(0))
    stored_path("paper").write_bytes(snapshot.to_bytes(built.university, built.model))
    print("| Quantity | The paper | `paper` | `known` |\n|---|--:|--:|--:|")
    for row, known in zip(agreement(*standin("paper")), agreement(*standin("known")), strict=True):
        values = row.paper, row.standin, known.standin
        numbers = (f"{round(float(value), 2):,g}" for value in values)
        print(f"| {row.quantity} | {' | '.join(numbers)} |")
    print("\n| Fitted | Mean gap | Worst gap |\n|---|--:|--:|")
    for target in targets(built, MARKETS):
        gaps = np.abs(target.gaps)
        print(f"| {target.name} | {gaps.mean():.2f} | {gaps.max():.2f} |")
