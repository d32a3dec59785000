"""What a sweep computes: its studies, and the jobs that they come to."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from pmp_ray.engine.cell import Cell
from pmp_ray.engine.engine import Job
from pmp_ray.settings import keys
from pmp_ray.settings.declare import check_fields


@dataclass(frozen=True)
class Study:
    """Some mechanisms on consecutive seeds of one cell."""

    cell: Cell
    mechanisms: tuple[str, ...]
    seeds: int = keys.SEEDS.field()
    first_seed: int = keys.FIRST_SEED.field()

    def __post_init__(self) -> None:
        check_fields(self)

    def to_json(self) -> dict[str, Any]:
        return {**asdict(self), "mechanisms": list(self.mechanisms)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Study":
        cell = Cell.from_json(stored["cell"])
        mechanisms = tuple(stored["mechanisms"])
        return cls(cell, mechanisms, stored["seeds"], stored["first_seed"])


def jobs_of(studies: Iterable[Study], done: Iterable[Job] = ()) -> list[Job]:
    """One job for each (cell, seed), with every mechanism that is asked of it and not `done`.

    They come seed by seed, so an unfinished sweep has something to show for every cell.
    """
    wanted: dict[tuple[Cell, int], dict[str, None]] = {}
    for study in studies:
        for seed in range(study.first_seed, study.first_seed + study.seeds):
            wanted.setdefault((study.cell, seed), {}).update(dict.fromkeys(study.mechanisms))
    for job in done:
        for name in job.mechanisms:
            wanted.get((job.cell, job.seed), {}).pop(name, None)
    jobs = [Job(cell, seed, tuple(names)) for (cell, seed), names in wanted.items() if names]
    return sorted(jobs, key=market_of)


def market_of(job: Job) -> tuple[int, str]:
    """The job's seed and university. Jobs that agree in these share their choice sets."""
    return job.seed, job.cell.university or ""
