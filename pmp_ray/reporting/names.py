"""What reports call things, and the colour that each mechanism keeps."""

import math
import zlib

from pmp_ray.measures.metrics import MEASURES
from pmp_ray.mechanisms.registry import label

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
    "seniority_draft": "#6699CC",
    "bidding": "#997700",
    "boston": "#994455",
    "utilitarian": "#EE99AA",
    "pmp_paper": "#AA4499",
    "aceei_paper": "#4477AA",
    "aceei_kludgy_paper": "#225555",
}
_FOR_CUSTOM = ("#EE7733", "#CC3311", "#EE3377", "#663333")

_RSD = {"rsd_optimal": "RSD with optimal reserves", "rsd_actual": "RSD with actual reserves"}
# What is shown besides the measures, or by another name than its family's.
_OTHER_METRICS = {
    "net_preference_pct": "Net preference (points)",
    "senior_seats_gained": "Seats gained after the first year",
    "envy_0_pct": "No envy (%)",
    "solve_seconds": "Seconds",
    "strategic_utility": "Mean utility of the strategic",
    "sincere_utility": "Mean utility of the sincere",
    "strategic_gain_pct": "Gain of the strategic (%)",
    "sincere_gain_pct": "Gain of the sincere (%)",
    "regret_pct": "Regret (%)",
    "equilibrium": "Share in equilibrium",
    "starts_apart_pct": "Starts apart (%)",
}


def colour(mechanism: str) -> str:
    """The mechanism's colour. A user's mechanism gets one by a hash of its name."""
    return COLOURS.get(mechanism) or _FOR_CUSTOM[zlib.crc32(mechanism.encode()) % len(_FOR_CUSTOM)]


def in_full(mechanism: str) -> str:
    """The benchmark's name for a sentence, such as "RSD with optimal reserves"."""
    return _RSD.get(mechanism) or label(mechanism)


def in_short(mechanism: str) -> str:
    """The benchmark's name for a heading, in which either kind of RSD is just RSD."""
    return "RSD" if mechanism in _RSD else label(mechanism)


def metric_label(metric: str, benchmark: str) -> str:
    """The metric's heading in a table. One that has no label keeps its name."""
    if metric not in _OTHER_METRICS:
        for measure in MEASURES.values():
            if found := measure.member(metric):
                return measure.label.format(benchmark=in_short(benchmark), **found.groupdict())
    return _OTHER_METRICS.get(metric, metric)


def number(value: float, digits: int, sign: str = "") -> str:
    """Format a number for people. With `sign="+"`, a positive one shows its sign too.

    A dash for what is undefined, a true minus sign, and no negative zero.
    """
    if math.isnan(value):
        return "–"
    return f"{value:{sign}z,.{digits}f}".replace("-", "−")
