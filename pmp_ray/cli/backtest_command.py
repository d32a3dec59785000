"""`python -m pmp_ray.backtest`"""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pmp_ray.calibration.fit import FitSettings
from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import build, for_the_record, one_output_each, path, required_input
from pmp_ray.cli.result_tables import describe_university, estimates_table
from pmp_ray.cli.terminal import progress_display, show
from pmp_ray.reporting.backtest_page import backtest_page, outcome_table, verdicts
from pmp_ray.reporting.table_formats import as_csv
from pmp_ray.runtime.cluster import Cluster, ClusterOptions
from pmp_ray.runtime.folder import MANIFEST, Folder
from pmp_ray.runtime.manifest import earlier_manifest, renewed
from pmp_ray.sweeps.backtest import Backtest
from pmp_ray.sweeps.sources import StatedSource
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.tables.read_term import read_term
from pmp_ray.tables.schema import ReadOptions

KIND = "backtest"
FORMAT_VERSION = 1
PAGE = "index.html"


def run(requests: list[Request]) -> int:
    options, configs = build(ClusterOptions, requests[0].config), [own.config for own in requests]
    tests = list(map(_read, configs))
    outputs = [
        path(config, "output") or f"results/backtest-{test.stated.name}"
        for config, test in zip(configs, tests, strict=True)
    ]
    one_output_each(outputs)
    with ExitStack() as stack:
        prepared = []
        for output, config, test in zip(outputs, configs, tests, strict=True):
            stack.enter_context((folder := Folder(output)).claimed())
            prepared.append((test, folder, _manifest(folder, test, config)))
        cluster = stack.enter_context(Cluster(options))
        converged = [_test(*own, cluster) for own in prepared]
    return 0 if all(converged) else 1


def _read(config: dict[str, Any]) -> Backtest:
    fit = build(FitSettings, config | {"choice_rule": FitSettings.choice_rule})
    tables = required_input(KIND, config)
    term, understood, reading = read_term(tables, build(ReadOptions, config), fit.max_courses)
    name = Path(tables).absolute().stem
    stated = StatedSource(term, fit.max_courses, name, understood, reading=reading)
    return Backtest(stated, fit, config["priority"], config["seeds"])


def _manifest(folder: Folder, test: Backtest, config: dict[str, Any]) -> dict[str, Any]:
    """It refuses a folder that holds anything but this same backtest."""
    identity = {**test.stated.identity(), "priority": test.priority, "seeds": test.seeds}
    identity |= {key: value for key, value in asdict(test.fit).items() if key != "choice_rule"}
    before = earlier_manifest(folder, KIND, FORMAT_VERSION)
    manifest = {
        **renewed(folder, before, KIND, FORMAT_VERSION, identity),
        "university": test.stated.describe(),
        "config": for_the_record(config),
    }
    folder.write_json(MANIFEST, manifest)
    return manifest


def _test(test: Backtest, folder: Folder, manifest: dict[str, Any], cluster: Cluster) -> bool:
    reading = test.stated.reading
    show(describe_university(manifest["university"]), *(reading.lines() if reading else ()))
    with progress_display() as progress:
        metrics = test.run(cluster, progress)
    folder.write("metrics.csv", to_csv(metrics))
    folder.write("backtest.csv", as_csv(table := outcome_table(metrics)))
    folder.write(PAGE, backtest_page(metrics, manifest, reading))
    show("", estimates_table(table), *verdicts(metrics), "\nNext:", f"  open {folder.place(PAGE)}")
    return bool(metrics["converged"].all())
