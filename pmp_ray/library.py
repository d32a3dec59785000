"""For a notebook: draw a market, run mechanisms on it, measure and audit them, or start a sweep."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from functools import cache
from typing import Any

import pandas as pd

from pmp_ray.arrays import Ints
from pmp_ray.audit import audit
from pmp_ray.cli.options import about_model, load_model
from pmp_ray.errors import InputError, RunError, check_choice, check_whole
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.runtime.pool import InProcessPool
from pmp_ray.standin import standin
from pmp_ray.sweeps.cell import AXES, WITHOUT_MODEL, Cell
from pmp_ray.sweeps.draw import MarketDraw
from pmp_ray.sweeps.engine import Engine
from pmp_ray.sweeps.plan import Settings
from pmp_ray.sweeps.results import Results, load_results
from pmp_ray.sweeps.sources import ModelSource, Source, StatedSource
from pmp_ray.tables.read_term import read_term
from pmp_ray.tables.read_university import read_university

PathLike = str | os.PathLike[str]
MechanismLike = str | Callable[[Market, Lottery], Allocation]
_ONLY_OF_A_SWEEP = {
    "benchmark",
    "conventions",
    "custom",
    "misreport_students",
    "misreport_lotteries",
}
_SETTINGS = [own.name for own in fields(Settings) if own.name not in _ONLY_OF_A_SWEEP]


class DrawnMarket:
    """One market and its lottery, from `draw_market`. Seed n here is seed n of a sweep."""

    def __init__(self, engine: Engine, draw: MarketDraw) -> None:
        self._engine, self._draw = engine, draw
        self._reserves = cache(self._estimate_reserves)

    def __repr__(self) -> str:
        return f"<market of {self.market.n_students:,} students: {self._draw.cell}>"

    @property
    def market(self) -> Market:
        """What the students report, with the seats and priorities."""
        return self._draw.market

    @property
    def lottery(self) -> Lottery:
        """The one that every mechanism gets."""
        return self._draw.lottery

    def run(self, mechanism: MechanismLike = "pmp") -> Allocation:
        """Run a mechanism: one that is built in, by name, or a function of `(market, lottery)`.

        The first to need the optimal reserves waits while they are estimated.

        >>> drawn = draw_market("tiny")
        >>> bool((drawn.run("pmp").enrolled <= drawn.market.capacity).all())
        True
        """
        chosen = self._mechanism(mechanism)
        if not chosen.honours_rules and self.market.rules is not None:
            raise InputError(f"{chosen.name} cannot honour this market's schedule rules.")
        cells = self._engine.reserves_cells(self._draw.cell, [chosen])
        reserves = {cell: self._reserves(cell) for cell in cells}
        return replace(self._draw, optimal_reserves=reserves).run(chosen)[0]

    def measure(self, allocation: Allocation, benchmark: Allocation | None = None) -> pd.DataFrame:
        """The measures, as rows of `metric`, `year` (NA for all years) and `value`.

        They go by what students truly want. Those that compare need a `benchmark`.

        >>> drawn = draw_market("tiny")
        >>> found = drawn.measure(drawn.run("pmp"), benchmark=drawn.run("rsd"))
        >>> found.query("metric == 'priority_violation_pct' and year.isna()").value.tolist()
        [0.0]
        """
        against = benchmark and self._draw.as_wanted(self._own(benchmark))
        metrics = self._engine.measure(None, self._draw.as_wanted(self._own(allocation)), against)
        return pd.DataFrame(metrics, columns=["metric", "year", "value"]).astype({"year": "Int64"})

    def audit(self, allocation: Allocation, mechanism: MechanismLike) -> pd.DataFrame:
        """Check what this mechanism promises: a row for each `claim`, `passed` and its `findings`.

        A function of your own is held to capacities and schedule rules.

        >>> drawn = draw_market("tiny")
        >>> seats = drawn.run("rsd")
        >>> [bool(drawn.audit(seats, name).passed.all()) for name in ("rsd", "da")]
        [True, False]
        """
        shift = self._engine.settings.max_budget_shift
        checks = audit(
            self._own(allocation), self.lottery, self._mechanism(mechanism), shift
        ).checks
        rows = [(claim, not own, list(map(str, own))) for claim, own in checks.items()]
        return pd.DataFrame(rows, columns=["claim", "passed", "findings"])

    def _mechanism(self, mechanism: MechanismLike) -> Mechanism:
        if not callable(mechanism):
            return self._engine.settings.mechanism(mechanism)
        return Mechanism(name := getattr(mechanism, "__name__", "custom"), name, mechanism)

    def _own(self, allocation: Allocation) -> Allocation:
        if not isinstance(allocation, Allocation) or (
            allocation.market.utility is not self.market.utility
        ):
            raise InputError("That is not an allocation of this market. Pass what its `run` gave.")
        return allocation

    def _estimate_reserves(self, cell: Cell) -> Ints:
        ((_, reserves),) = self._engine.estimate_reserves([cell], InProcessPool(self._engine))
        return reserves.optimal


def draw_market(
    university: str = "paper",
    *,
    seed: int = 0,
    input: PathLike | Mapping[str, pd.DataFrame] | None = None,
    model: PathLike | None = None,
    **settings: Any,
) -> DrawnMarket:
    """Draw one market, as a sweep with the same keys would.

    It comes from a stand-in `university`; or from the stated preferences in `input`, a folder or
    DataFrames by table; or from `input`'s enrolments and a fitted `model`. `settings` are one value
    for any axis, such as `sigma`, and the keys that say how mechanisms run, such as `ties`.

    >>> draw_market("tiny", seed=3, sigma=1.5)
    <market of 480 students: priority=year_first choice_set_size=80 sigma=1.5>
    """
    check_whole("seed", seed, 0)
    for key in settings:
        check_choice("draw_market", key, [*AXES, *_SETTINGS])
    if model is not None:
        rule = about_model(os.fspath(model), "fitted_with").get("choice_rule", Settings.choice_rule)
        settings.setdefault("choice_rule", rule)
    chosen = Settings(**{key: own for key, own in settings.items() if key not in AXES})
    axes = {key: own for key, own in settings.items() if key in AXES}
    source: Source
    if input is not None and model is None:
        for key in axes.keys() & WITHOUT_MODEL.keys():
            raise InputError(f"{key} belongs to a utility model, and these preferences are stated.")
        source, axes = StatedSource(read_term(input).term, chosen.max_courses), axes | WITHOUT_MODEL
    else:
        own, fitted = standin(university) if input is None else (read_university(input)[0], None)
        fitted = fitted if model is None else load_model(os.fspath(model), own, settings)
        assert fitted is not None
        source = ModelSource(own, fitted, chosen.max_courses, chosen.choice_rule)
    engine = Engine(source, chosen)
    return DrawnMarket(engine, engine.draw(Cell(**axes), Seed(seed)))


def run_sweep(output: PathLike, **settings: Any) -> Results:
    """Run `python -m pmp_ray.sweep` with these keys, and load what it leaves in `output`.

    It has a process of its own, so that Ray and MLflow never enter yours. A list is several values,
    and a dictionary is for `custom` and `columns`. The same call again does only what is missing.

    >>> quick = dict(university="tiny", in_process=True, tracking=False, report=False)
    >>> results = run_sweep("results/two", seeds=2, mechanisms=["da"], reserve_markets=1, **quick)
    >>> sorted(results.metrics.seed.unique().tolist())
    [0, 1]
    """
    arguments = [own for pair in {"output": output, **settings}.items() for own in _typed(*pair)]
    said = []
    with subprocess.Popen(
        [sys.executable, "-m", "pmp_ray.sweep", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as sweep:
        try:
            for line in sweep.stdout or ():
                said.append(line)
                print(line, end="", file=sys.stderr)
        except KeyboardInterrupt:
            sweep.terminate()
            sweep.communicate()
            raise
    if sweep.returncode:
        _, found, message = "".join(["\n", *said]).rpartition("\nError: ")
        error = InputError if sweep.returncode == InputError.exit_status else RunError
        raise error(message.strip() if found else "The sweep did not finish; see what it printed.")
    return load_results(output)


def _typed(key: str, value: Any) -> Iterator[str]:
    """A setting as the command line has it."""
    if isinstance(value, Mapping):
        for name, own in value.items():
            yield from _typed(f"+{key.lstrip('+')}.{name}", own)
    elif pd.api.types.is_list_like(value):
        yield f"{key}=[{','.join('null' if own is None else str(own) for own in value)}]"
    else:
        yield f"{key}={'null' if value is None else value}"
