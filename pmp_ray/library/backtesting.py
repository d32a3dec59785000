"""What `backtest` does: each test runs into its folder, and ends with its page."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any, NamedTuple

import pandas as pd

from pmp_ray.calibration.fit import FitSettings
from pmp_ray.calibration.fit_manifest import fit_manifest
from pmp_ray.engine.choose_source import data_name
from pmp_ray.engine.sources import StatedSource
from pmp_ray.progress import Progress
from pmp_ray.reporting.backtest_page import backtest_page, outcome_table
from pmp_ray.reporting.table_formats import as_csv
from pmp_ray.settings.request import Request, refuse_shared_outputs
from pmp_ray.storage.folder import MANIFEST, Folder
from pmp_ray.studies.backtest import Backtest
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.workers.cluster import Cluster, ClusterOptions

KIND = "backtest"
FORMAT_VERSION = 2  # with a taste, and else 1
PAGE = "index.html"


class PlannedBacktest(NamedTuple):
    test: Backtest
    folder: Folder
    manifest: dict[str, Any]


@contextmanager
def claimed_backtests(requests: list[Request]) -> Iterator[tuple[list[PlannedBacktest], Cluster]]:
    """Read every request and claim its folder. The tests share one cluster."""
    options = requests[0].options(ClusterOptions)
    tests = [_read(request) for request in requests]
    outputs = [
        request["output"] or f"results/backtest-{data_name(request)}" for request in requests
    ]
    refuse_shared_outputs(outputs)
    with ExitStack() as stack:
        plans = []
        for request, test, output in zip(requests, tests, outputs, strict=True):
            folder = Folder(output)
            stack.enter_context(folder.claimed())
            plans.append(PlannedBacktest(test, folder, _manifest(folder, test, request)))
        yield plans, stack.enter_context(Cluster(options))


def run_backtest(plan: PlannedBacktest, cluster: Cluster, progress: Progress) -> pd.DataFrame:
    """Run the test and write its files. Returns the metrics of each seed."""
    test, folder, manifest = plan
    metrics = test.run(cluster, progress)
    folder.write("metrics.csv", to_csv(metrics))
    folder.write("backtest.csv", as_csv(outcome_table(metrics)))
    folder.write(PAGE, backtest_page(metrics, manifest, test.stated.reading))
    return metrics


def _read(request: Request) -> Backtest:
    """Read the request's tables, and set up its backtest."""
    fit = request.options(FitSettings)
    read = read_term(request.required("input"), ReadOptions.of(request), fit.max_courses)
    stated = StatedSource.of(read, fit.max_courses, data_name(request))
    return Backtest(stated, fit, request["priority"], request["seeds"])


def _manifest(folder: Folder, test: Backtest, request: Request) -> dict[str, Any]:
    """Write the manifest, unless the folder holds anything but this same backtest."""
    identity = {**test.stated.identity(), "priority": test.priority, "seeds": test.seeds}
    identity |= {key: value for key, value in asdict(test.fit).items() if key != "choice_rule"}
    described, config = test.stated.describe(), request.for_the_record()
    manifest = fit_manifest(folder, KIND, FORMAT_VERSION, identity, described, config)
    folder.write_json(MANIFEST, manifest)
    return manifest
