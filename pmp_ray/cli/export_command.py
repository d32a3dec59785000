"""`python -m pmp_ray.export`"""

from pmp_ray.library.exporting import export_standin
from pmp_ray.reporting.terminal import command_line, show
from pmp_ray.reporting.terminal_tables import describe_university
from pmp_ray.settings.commands import defaults_of
from pmp_ray.settings.request import Request, refuse_shared_outputs
from pmp_ray.storage.folder import Folder


def run(requests: list[Request]) -> int:
    """Write each stand-in university as tables."""
    outputs = [str(request["output"] or defaults_of("export")["output"]) for request in requests]
    refuse_shared_outputs(outputs)
    for request, output in zip(requests, outputs, strict=True):
        folder = Folder(output)
        university = export_standin(request["university"], folder)
        show(describe_university(university.describe()), f"Its tables are in {folder}", "\nNext:")
        show(f"  {command_line('calibrate', f'input={folder}', 'output=fit')}")
        show(f"  {command_line('allocate', f'input={folder}')}")
    return 0
