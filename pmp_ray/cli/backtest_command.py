"""`python -m pmp_ray.backtest`"""

from pmp_ray.library.backtesting import PAGE, claimed_backtests, run_backtest
from pmp_ray.reporting.backtest_page import outcome_table, verdicts
from pmp_ray.reporting.terminal import progress_display, show
from pmp_ray.reporting.terminal_tables import describe_source, estimates_table
from pmp_ray.settings.request import Request


def run(requests: list[Request]) -> int:
    """Run each backtest. The exit status is 1 if any fit did not converge."""
    status = 0
    with claimed_backtests(requests) as (plans, cluster):
        for plan in plans:
            show(*describe_source(plan.test.stated))
            with progress_display() as progress:
                metrics = run_backtest(plan, cluster, progress)
            show("", estimates_table(outcome_table(metrics)), *verdicts(metrics))
            show("\nNext:", f"  open {plan.folder.place(PAGE)}")
            if not metrics["converged"].all():
                status = 1
    return status
