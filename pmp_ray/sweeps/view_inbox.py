"""Finished jobs on their way from the loop that hands out work to the tracker's thread."""

import pickle
from collections import Counter, defaultdict, deque
from collections.abc import Iterator

from pmp_ray.engine.cell import Cell
from pmp_ray.sweeps.view_cell import SeedValues
from pmp_ray.sweeps.view_totals import CellTotals


class Inbox:
    """The jobs that have finished since the last update, by cell.

    If only means are logged it keeps only their sums, and so does not grow while MLflow is away.
    """

    def __init__(self, keeps_each_seed: bool) -> None:
        self.totals: dict[Cell, CellTotals] = defaultdict(CellTotals)
        self.n_summed: Counter[Cell] = Counter()
        self._keeps_each_seed = keeps_each_seed
        # Pickled, they take a fraction of the memory, and many wait when MLflow is behind.
        self._kept: dict[Cell, deque[bytes]] = defaultdict(deque)
        self.n_kept = 0

    def add(self, cell: Cell, seed: SeedValues) -> None:
        if self._keeps_each_seed:
            self._kept[cell].append(pickle.dumps(seed))
            self.n_kept += 1
        else:
            self.totals[cell].add(*seed)
            self.n_summed[cell] += 1

    def take_kept(self, at_once: int) -> Iterator[tuple[Cell, list[SeedValues]]]:
        """Hand out the kept seeds, a few of each cell in turn."""
        while self.n_kept:
            for cell, waiting in self._kept.items():
                n_taken = min(at_once, len(waiting))
                self.n_kept -= n_taken
                if n_taken:
                    yield cell, [pickle.loads(waiting.popleft()) for _ in range(n_taken)]
