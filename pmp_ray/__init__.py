"""Course allocation by pseudo-markets with priorities.

The names in `__all__` are the public library; all else may change. Each is imported when it is
first used, so that commands start at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from pmp_ray.engine.solve import solve
    from pmp_ray.errors import InputError, PmpRayError, RunError
    from pmp_ray.library.building import build_market
    from pmp_ray.library.markets import DrawnMarket, draw_market
    from pmp_ray.library.sweep_process import run_sweep
    from pmp_ray.library.terms import AllocatedTerm, allocate_term
    from pmp_ray.market.allocation import Allocation
    from pmp_ray.market.lottery import Lottery
    from pmp_ray.market.market import Market
    from pmp_ray.sweeps.results import Results, load_results

_MODULES = {
    "AllocatedTerm": "library.terms",
    "allocate_term": "library.terms",
    "Allocation": "market.allocation",
    "DrawnMarket": "library.markets",
    "draw_market": "library.markets",
    "run_sweep": "library.sweep_process",
    "InputError": "errors",
    "Lottery": "market.lottery",
    "Market": "market.market",
    "PmpRayError": "errors",
    "RunError": "errors",
    "Results": "sweeps.results",
    "build_market": "library.building",
    "solve": "engine.solve",
    "load_results": "sweeps.results",
}
__all__ = [
    "AllocatedTerm",
    "Allocation",
    "DrawnMarket",
    "InputError",
    "Lottery",
    "Market",
    "PmpRayError",
    "Results",
    "RunError",
    "allocate_term",
    "build_market",
    "draw_market",
    "load_results",
    "run_sweep",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'pmp_ray' has no attribute {name!r}")
    return getattr(import_module(f"pmp_ray.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
