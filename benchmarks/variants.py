"""Sweeping a stand-in that was built just now, in this process."""

import tempfile

from pmp_ray.engine.engine import Engine
from pmp_ray.engine.sources import ModelSource
from pmp_ray.storage.folder import Folder
from pmp_ray.sweeps.plan import Study
from pmp_ray.sweeps.results import Results
from pmp_ray.sweeps.summary import Summary
from pmp_ray.sweeps.sweep import Sweep, run_sweep
from pmp_ray.tracking.tracker import Tracker
from pmp_ray.workers.cluster import Cluster, ClusterOptions


def swept(built, settings, mechanisms_by_cell, seeds):
    """The summary of the sweep. Its folder is gone, so it has only the metrics."""
    studies = [Study(cell, names, seeds) for cell, names in mechanisms_by_cell.items()]
    sweep = Sweep(Engine(ModelSource(built.university, built.model), settings), studies)
    with tempfile.TemporaryDirectory() as folder:
        output = sweep.prepare(Folder(folder))
        counts = run_sweep(sweep, output, Cluster(ClusterOptions(in_process=True)), Tracker(False))
        assert not counts.failed
        return Summary(Results(output))
