"""`python -m pmp_ray.report`"""

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import path, required_input
from pmp_ray.cli.result_tables import describe_university
from pmp_ray.cli.terminal import progress_display, show
from pmp_ray.reporting.finding import finding
from pmp_ray.reporting.report import PAGE, make_report, write_report
from pmp_ray.reporting.summary import Summary
from pmp_ray.runtime.folder import Folder
from pmp_ray.sweeps.results import load_results


def run(requests: list[Request]) -> int:
    for request in requests:
        summary = Summary(load_results(required_input("report", request.config)))
        source, output = summary.results.source, path(request.config, "output")
        folder = Folder(output) if output else source.folder.inside("report")
        with progress_display() as progress:
            write_report(make_report(summary, progress), source.id, folder)
        lead = finding(summary, summary.cells[0])
        show(describe_university(source.university), f"\n{summary.cells[0]}: {lead.headline}.")
        show(
            *lead.sentences, f"\nThe report is {folder.place(PAGE)}, beside its tables and figures."
        )
    return 0
