"""What depends on the stand-in's random layout, and what on the scarcity that reserves imply.

python -m benchmarks.layouts [SEEDS]

Layout 0 is `university=paper`. The five others have the same knobs, and had no part in their fit.
"""

import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from pmp_ray.engine.engine import Engine
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource
from pmp_ray.mechanisms.registry import LABELS
from pmp_ray.standin.paper.build import build, layout_seed
from pmp_ray.standin.paper.knobs import fitted_knobs
from pmp_ray.storage.folder import Folder
from pmp_ray.studies.claims import DEPARTMENT, MAIN, SIGMAS, SIZES, claims
from pmp_ray.studies.comparison import comparisons, scores
from pmp_ray.sweeps.plan import Study
from pmp_ray.sweeps.results import Results
from pmp_ray.sweeps.summary import Summary
from pmp_ray.sweeps.sweep import Sweep, run_sweep
from pmp_ray.tracking.tracker import Tracker
from pmp_ray.workers.cluster import Cluster, ClusterOptions

TEN, PAIR = tuple(LABELS)[:10], ("pmp", "rsd_optimal")
OF_THE_GAIN = (
    "priced_courses_pct",
    "prefer_mechanism_pct",
    "prefer_benchmark_pct",
    "utility_gain_pct",
)


def swept(built, mechanisms_by_cell, seeds, folder):
    studies = [Study(cell, names, seeds) for cell, names in mechanisms_by_cell.items()]
    sweep = Sweep(Engine(ModelSource(built.university, built.model), Settings()), studies)
    output = sweep.prepare(Folder(folder))
    assert not run_sweep(
        sweep, output, Cluster(ClusterOptions(in_process=True)), Tracker(False)
    ).failed
    return Summary(Results(output))


def gain(summary):
    less_envy = np.mean(list(summary.gap(MAIN, "rsd_optimal", "pmp", "envy_pct").values()))
    return [*(summary.estimate(MAIN, "pmp", metric).mean for metric in OF_THE_GAIN), less_envy]


def study_layout(number, seeds):
    with_reserves, without = (
        build(fitted_knobs(), layout_seed(number), with_reserves=own) for own in (True, False)
    )
    cells = {**dict.fromkeys(SIZES + SIGMAS, PAIR), MAIN: TEN, DEPARTMENT: TEN}
    with tempfile.TemporaryDirectory() as folder:
        summary = swept(with_reserves, cells, seeds, f"{folder}/with")
        compared = comparisons(summary)
        shares = [row for row in compared if row.is_fitted and row.printed.metric.endswith("_pct")]
        return {
            "gaps": [
                np.mean([abs(row.gap) for row in shares]),
                *(own.mean_gap for own in scores(compared)),
            ],
            "verdicts": {claim.text: claim.verdict for claim in claims(summary)},
            "changed": [
                summary.estimate(MAIN, "pmp", "changed_schedules", year).mean
                for year in (1, 2, 3, 4)
            ],
            "gains": [
                gain(summary),
                gain(swept(without, {MAIN: PAIR}, seeds, f"{folder}/without")),
            ],
        }


def main(seeds=20):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        layouts = list(workers.map(study_layout, range(6), [seeds] * 6))
    print("Mean gaps: D.1's shares, all outcomes, then each family; claims; changed schedules")
    for number, own in enumerate(layouts):
        holding = list(own["verdicts"].values()).count("holds")
        print(number, np.round(own["gaps"], 1), holding, np.round(own["changed"]))
    by_count = defaultdict(list)
    for text in layouts[0]["verdicts"]:
        verdicts = [own["verdicts"][text] for own in layouts]
        by_count[verdicts.count("holds")].append(f"{text} ({verdicts.count('fails')} fail)")
    for count in sorted(by_count, reverse=True):
        print(f"\nClaims that hold in {count} of 6 layouts:", *by_count[count], sep="\n  ")
    print("\nPMP with z estimated with the reserves, and without:", *OF_THE_GAIN, "less envy")
    for number, own in enumerate(layouts):
        print(number, *np.round(own["gains"], 2))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
