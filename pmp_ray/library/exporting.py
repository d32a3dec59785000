"""What `export` does: a stand-in's tables go into a new folder."""

from pmp_ray.errors import InputError
from pmp_ray.standin import standin
from pmp_ray.storage.folder import Folder
from pmp_ray.tables.build.export import university_tables
from pmp_ray.tables.csv_text import to_csv
from pmp_ray.university.markets import MarketSampler
from pmp_ray.university.model_file import MODEL_FILE, model_json
from pmp_ray.university.university import University


def export_standin(name: str, folder: Folder) -> University:
    """Write the stand-in's tables, one draw of its preferences, and its model."""
    university, model = standin(name)
    tables = university_tables(university, MarketSampler(university, model).draw(0))
    with folder.claimed():
        if folder.files():
            raise InputError(f"output: {folder} already holds results. Choose a new folder.")
        for table, frame in tables.items():
            folder.write(f"{table}.csv", to_csv(frame))
        folder.write_json(MODEL_FILE, model_json(university, model, {}, converged=True))
    return university
