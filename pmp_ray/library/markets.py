"""For a notebook: draw a market, run mechanisms on it, and measure and audit them."""

import logging
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints
from pmp_ray.audit import audit, audit_feasibility
from pmp_ray.engine.cell import AXES, WITHOUT_MODEL, Cell
from pmp_ray.engine.choose_source import choose_source, with_choice_rule_of_model
from pmp_ray.engine.custom.mechanisms import first_of, run_on_copies
from pmp_ray.engine.draw import MarketDraw
from pmp_ray.engine.engine import Engine
from pmp_ray.engine.reserves import optimal_reserves_here
from pmp_ray.engine.settings import FUNCTION_SETTINGS, Settings
from pmp_ray.engine.solve import solving_under
from pmp_ray.errors import InputError, check_choice
from pmp_ray.library.functions import MechanismFunction, with_functions_named
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.mechanisms.registry import Mechanism
from pmp_ray.randomness import Seed
from pmp_ray.settings import keys
from pmp_ray.settings.effects import warn_of_idle_settings
from pmp_ray.settings.request import Request

PathLike = str | os.PathLike[str]
MechanismLike = str | MechanismFunction
_ONLY_OF_A_SWEEP = (
    "benchmark",
    "conventions",
    "misreport_students",
    "misreport_lotteries",
    "store",
)
_SETTINGS = [
    setting.name
    for setting in fields(Settings)
    if setting.name not in (*_ONLY_OF_A_SWEEP, *FUNCTION_SETTINGS)
]

log = logging.getLogger(__name__)


class DrawnMarket:
    """One market and its lottery, from `draw_market`. Seed n here is seed n of a sweep."""

    def __init__(self, engine: Engine, draw: MarketDraw) -> None:
        self._engine, self._draw = engine, draw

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

        A function gets copies. If its seats break a rule, that is a warning, and `audit` has more.
        The first to need the optimal reserves waits while they are estimated.

        >>> drawn = draw_market("tiny")
        >>> bool((drawn.run("pmp").enrolled <= drawn.market.capacity).all())
        True
        """
        chosen = self._mechanism(mechanism)
        if not chosen.honours_rules and self.market.rules is not None:
            raise InputError(f"{chosen.name} cannot honour this market's schedule rules.")
        reserves = self._optimal_reserves if chosen.optimal_reserves else {}
        with solving_under(self._engine.settings):
            allocation, _ = replace(self._draw, optimal_reserves=reserves).run(chosen)
        if chosen.is_custom:
            findings = audit_feasibility(allocation, chosen.promises).findings
            if findings:
                log.warning(f'Your mechanism "{chosen.name}" broke a rule: {first_of(findings)}')
        return allocation

    def measure(self, allocation: Allocation, benchmark: Allocation | None = None) -> pd.DataFrame:
        """The measures, as rows of `metric`, `year` (NA for all years) and `value`.

        They go by what students truly want. Those that compare need a `benchmark`.

        >>> drawn = draw_market("tiny")
        >>> found = drawn.measure(drawn.run("pmp"), benchmark=drawn.run("rsd"))
        >>> found.query("metric == 'priority_violation_pct' and year.isna()").value.tolist()
        [0.0]
        """
        against = None
        if benchmark:
            against = self._draw.as_wanted(self._checked(benchmark))
        measured = self._draw.as_wanted(self._checked(allocation))
        metrics = self._engine.measure(None, measured, against)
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
        allocation = self._checked(allocation)
        checks = audit(allocation, self.lottery, self._mechanism(mechanism), shift).checks
        rows = [
            (claim, not findings, [str(finding) for finding in findings])
            for claim, findings in checks.items()
        ]
        return pd.DataFrame(rows, columns=["claim", "passed", "findings"])

    def _mechanism(self, mechanism: MechanismLike) -> Mechanism:
        if not callable(mechanism):
            return self._engine.mechanism(mechanism)
        name = getattr(mechanism, "__name__", "custom")
        return Mechanism(name, name, partial(run_on_copies, mechanism), is_custom=True)

    def _checked(self, allocation: Allocation) -> Allocation:
        """The allocation itself, after making sure that it is one of this market."""
        if not isinstance(allocation, Allocation) or not _has_same_lists(
            allocation.market, self.market
        ):
            raise InputError(
                "That is not an allocation of this market. Pass what its `run` gave; that also "
                "takes a function that solves a changed copy."
            )
        return allocation

    @cached_property
    def _optimal_reserves(self) -> dict[Cell, Ints]:
        return optimal_reserves_here(self._engine, self._draw.cell)


def draw_market(
    university: str = keys.UNIVERSITY.default,
    *,
    seed: int = keys.SEED.default,
    input: PathLike | Mapping[str, pd.DataFrame] | None = None,
    model: PathLike | None = None,
    **settings: Any,
) -> DrawnMarket:
    """Draw one market, as a sweep with the same keys would.

    It comes from a stand-in `university`; or from the stated preferences in `input`, a folder or
    DataFrames by table; or from `input`'s enrolments and a fitted `model`. `settings` are one value
    for any axis, such as `sigma`, and the keys that say how mechanisms run, such as `ties`.
    `priority`, `scenario` and `measures` take your own functions.

    >>> draw_market("tiny", seed=3, sigma=1.5)
    <market of 480 students: priority=year_first choice_set_size=80 sigma=1.5>
    """
    keys.SEED.check(seed)
    for key in settings:
        check_choice("draw_market", key, [*AXES, *_SETTINGS, "measures"])
    settings = with_functions_named(settings)
    axes = {key: value for key, value in settings.items() if key in AXES}
    model_axes = axes.keys() & WITHOUT_MODEL.keys()
    if input is not None and model is None and model_axes:
        key = next(iter(model_axes))
        raise InputError(f"{key} belongs to a utility model, and these preferences are stated.")
    data = {"university": university, "input": _as_text(input), "model": _as_text(model)}
    request = with_choice_rule_of_model(Request.of("sweep", data | settings, typed=settings))
    engine_settings = request.options(Settings)
    engine = Engine(choose_source(request, engine_settings), engine_settings)
    warn_of_idle_settings(request)
    return DrawnMarket(engine, engine.draw(engine.cell(**axes), Seed(seed)))


def _has_same_lists(market: Market, other_market: Market) -> bool:
    """Whether every student lists the same courses, with the same utilities, in both markets."""
    return (
        np.array_equal(market.utility, other_market.utility)
        and np.array_equal(market.entries.start, other_market.entries.start)
        and np.array_equal(market.entries.course, other_market.entries.course)
    )


def _as_text(location: Any) -> Any:
    return os.fspath(location) if isinstance(location, os.PathLike) else location
