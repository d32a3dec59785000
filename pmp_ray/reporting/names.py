"""What reports call things, and the colour that each mechanism keeps."""

import re
import zlib

from pmp_ray.mechanisms.registry import LABELS
from pmp_ray.sweeps.cell import Cell
from pmp_ray.university.markets import OWN_PRIORITIES

# Paul Tol's "muted" scheme, which stays distinct under the common kinds of colour blindness.
COLOURS = {
    "pmp": "#332288",
    "aceei": "#88CCEE",
    "aceei_kludgy": "#44AA99",
    "rsd_optimal": "#8A8A8A",
    "rsd_actual": "#444444",
    "da_stb": "#CC6677",
    "da_mtb": "#DDCC77",
    "da_reserves_stb": "#882255",
    "da_reserves_mtb": "#999933",
    "ps_reserves": "#117733",
    "pmp_paper": "#AA4499",
    "aceei_paper": "#4477AA",
    "aceei_kludgy_paper": "#225555",
}
_FOR_CUSTOM = ("#EE7733", "#CC3311", "#EE3377", "#663333")

PRIORITIES = {
    "year_first": "Year first",
    "department_first": "Department first",
    "year_only": "Year only",
    "department_only": "Department only",
    "none": "No priorities",
    OWN_PRIORITIES: "Own priorities",
}
_METRICS = {
    "prefer_mechanism_pct": "Prefer it to RSD (%)",
    "prefer_benchmark_pct": "Prefer RSD (%)",
    "indifferent_pct": "Indifferent (%)",
    "net_preference_pct": "Net preference (points)",
    "changed_schedules": "Changed schedules",
    "changed_utility_gain_pct": "Utility gain of those who change (%)",
    "utility_gain_pct": "Utility gain (%)",
    "utility_sd_change_pct": "Change in SD of utility (%)",
    "mean_utility": "Mean utility",
    "seats_filled": "Seats filled",
    "senior_seats_gained": "Seats gained after the first year",
    "envy_pct": "Any envy (%)",
    "envy_0_pct": "No envy (%)",
    r"envy_(\d+)_pct": r"Envy of degree \1 (%)",
    "priority_violation_pct": "Priority violation (%)",
    r"cutoff_(\d+)_pct": r"Cutoff at level \1 (% of courses)",
    r"cutoff_(\d+)_price": r"Price at cutoff level \1",
    r"paid_for_(\d+)_pct": r"Pay for \1 (%)",
    r"over_enrolled_(\d+)_pct": r"Over by \1 or more (% of courses)",
    "over_enrolled_seats": "Seats over capacity",
    "clearing_error": "Clearing error (seats)",
    "converged": "Share converged",
    "exact": "Share exact",
    "solver_rounds": "Rounds",
    "budget_shift": "Largest budget shift",
    "solve_seconds": "Seconds",
}


def label(mechanism: str) -> str:
    return LABELS.get(mechanism, mechanism)


def colour(mechanism: str) -> str:
    return COLOURS.get(mechanism) or _FOR_CUSTOM[zlib.crc32(mechanism.encode()) % len(_FOR_CUSTOM)]


def metric_label(metric: str) -> str:
    matches = ((re.fullmatch(pattern, metric), text) for pattern, text in _METRICS.items())
    return next((match.expand(text) for match, text in matches if match), metric)


def year_label(year: int | None) -> str:
    return "All years" if year is None else f"Year {year}"


def cell_label(cell: Cell) -> str:
    return f"{PRIORITIES[cell.priority]}, choice sets of {cell.choice_set_size}, σ = {cell.sigma:g}"


def number(value: float, digits: int, sign: str = "") -> str:
    """A dash for what is undefined, a true minus sign, and no negative zero."""
    return "–" if value != value else f"{value:{sign}z,.{digits}f}".replace("-", "−")
