"""What every output must say where strategic reports cannot be taken at face value."""

from collections.abc import Collection, Iterable

from pmp_ray.engine.strategic_metrics import MOST_APART_PCT, MOST_REGRET_PCT
from pmp_ray.mechanisms.registry import Promise, label, mechanism

LARGE_ENOUGH = 200  # students, for one of them to take the cutoffs as given


def no_equilibrium(name: str, regrets: Collection[float]) -> list[str]:
    """A note if the mechanism's `regret_pct` is too high in any market; else an empty list."""
    n_over = sum(regret > MOST_REGRET_PCT for regret in regrets)
    if not n_over:
        return []
    return [
        f"{label(name)} is no equilibrium in {n_over} of {len(regrets)} markets: a strategic "
        f"student could still gain up to {max(regrets):.2f}% of her utility."
    ]


def ended_apart(name: str, ranges: Collection[float]) -> list[str]:
    """A note if different starts ended apart in any market; else an empty list."""
    n_over = sum(apart > MOST_APART_PCT for apart in ranges)
    if not n_over:
        return []
    return [
        f"Under {label(name)}, different starts end apart in {n_over} of {len(ranges)} markets, by "
        f"up to {max(ranges):.1f}% of mean utility. The results are from the sincere start."
    ]


def no_strategy(names: Iterable[str], custom: Collection[str]) -> list[str]:
    """A note on those mechanisms that nobody knows how to play; else an empty list."""
    unknown = [label(name) for name in names if name in custom or not _has_strategy(name)]
    if not unknown:
        return []
    return [
        f"No strategy is known for {'; '.join(unknown)}. There every student reports sincerely, "
        "whatever strategic_share is, and that may be no equilibrium."
    ]


def _has_strategy(name: str) -> bool:
    built_in = mechanism(name)
    return built_in.invites_truth or bool(built_in.promises & Promise.WORTH_GAMING)


def small_market(n_students: int) -> list[str]:
    """A note if regret is only roughly known in a market of this size; else an empty list."""
    if n_students >= LARGE_ENOUGH:
        return []
    return [
        "With so few students, one student's report can change the others' later choices, which "
        "regret_pct may leave out. Add misreport_students= for a test that does not."
    ]
