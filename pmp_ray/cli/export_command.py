"""`python -m pmp_ray.export`"""

from pmp_ray.cli.compose import Request
from pmp_ray.cli.options import one_output_each, path
from pmp_ray.cli.result_tables import describe_university
from pmp_ray.cli.terminal import command_line, show
from pmp_ray.errors import InputError
from pmp_ray.runtime.folder import Folder
from pmp_ray.standin import standin
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.tables.export import university_tables
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.model_file import MODEL_FILE, model_json


def run(requests: list[Request]) -> int:
    outputs = [path(request.config, "output") or "results/tables" for request in requests]
    one_output_each(outputs)
    for request, output in zip(requests, outputs, strict=True):
        (university, model), folder = standin(request.config["university"]), Folder(output)
        tables = university_tables(university, MarketSampler(university, model).draw(0))
        with folder.claimed():
            if folder.files():
                raise InputError(f"output: {folder} already holds results. Choose a new folder.")
            for name, frame in tables.items():
                folder.write(f"{name}.csv", to_csv(frame))
            folder.write_json(MODEL_FILE, model_json(university, model, {}, converged=True))
        show(describe_university(university.describe()), f"Its tables are in {folder}", "\nNext:")
        show(f"  {command_line('calibrate', f'input={folder}', 'output=fit')}")
        show(f"  {command_line('allocate', f'input={folder}')}")
    return 0
