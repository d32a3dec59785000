"""The few of a seed's metrics that go to MLflow. Its worker picks them out."""

from collections.abc import Iterable

from pmp_ray.engine.engine import Outcome

# The last is the one that every mechanism has: its series shows which seeds are already logged.
TRACKED = (
    "prefer_mechanism_pct",
    "prefer_benchmark_pct",
    "mean_utility",
    "utility_gain_pct",
    "envy_pct",
    "priority_violation_pct",
    "clearing_error",
    "over_enrolled_seats",
    "misreport_gain_pct",
    "can_gain_pct",
    "regret_pct",
    "equilibrium",
    "strategic_utility",
    "sincere_utility",
    "solve_seconds",
)
# A mechanism, a metric, and its value over all years. Plain tuples are the quickest to unpickle.
TrackedValues = list[tuple[str, str, float]]


def tracked_values(outcomes: Iterable[Outcome], custom_measures: Iterable[str]) -> TrackedValues:
    """Each mechanism's tracked metrics and the user's own measures, in the order of its file."""
    names = {*TRACKED, *custom_measures}
    return [
        (outcome.mechanism, metric.name, float(metric.value))
        for outcome in outcomes
        for metric in outcome.metrics
        if metric.year is None and metric.name in names
    ]
