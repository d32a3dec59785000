"""`python -m pmp_ray.report`"""

from pmp_ray.reporting.cautions import cautions_of, flags_of
from pmp_ray.reporting.lead import lead_of
from pmp_ray.reporting.lines import lines_of
from pmp_ray.reporting.report import PAGE, make_report, write_report
from pmp_ray.reporting.reproduction import Reproduction
from pmp_ray.reporting.strategy import strategy_sentences
from pmp_ray.reporting.terminal import progress_display, show
from pmp_ray.reporting.terminal_tables import describe_university
from pmp_ray.settings.request import Request
from pmp_ray.storage.folder import Folder
from pmp_ray.sweeps.results import load_results
from pmp_ray.sweeps.summary import Summary


def run(requests: list[Request]) -> int:
    """Write each sweep's report, and print its lead."""
    for request in requests:
        summary = Summary(load_results(request.required("input")))
        sweep = summary.results.sweep
        output = request["output"]
        folder = Folder(output) if output else sweep.folder.inside("report")
        with progress_display() as progress:
            write_report(make_report(summary, progress), sweep.id, folder)
        lead = lead_of(summary, summary.cells[0])
        show(describe_university(sweep.university))
        reproduction = Reproduction.of(summary)
        if reproduction.leads:
            show(f"\n{reproduction.headline}.", *reproduction.sentences)
        show(f"\n{summary.names.label(summary.cells[0])}: {lead.headline}.")
        notes = dict.fromkeys(cautions_of(summary, summary.cells[0]) + flags_of(summary, None))
        cautions = [f"Note: {note}" for note in notes]
        show(
            *lead.sentences,
            *strategy_sentences(summary, lines_of(summary)),
            *cautions,
            f"\nThe report is {folder.place(PAGE)}, beside its tables and figures.",
        )
    return 0
